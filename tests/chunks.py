from bayestre.data.io import read_rows


def read_chunks(path, options, size):
    """The chunks of a file's one observable."""
    return (chunk for (chunk,) in read_rows(path, options, size, together=False))
