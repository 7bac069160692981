"""The one way in: any source as a run, from which every verb takes its samples."""
