from bayestre.io.reader import stream


def read_chunks(path, options, size):
    """The chunks of a file's one observable."""
    return (part.chunks[0] for part in stream(path, options, size))
