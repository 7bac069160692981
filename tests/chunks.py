from bayestre.reader import SEVERAL, read_whole, stream


def read_chunks(path, options, size):
    """The chunks of a stream of one observable."""
    return (chunk for part in stream(path, options, size) for chunk in part.chunks.values())


def read_many(path, options):
    """Each observable's label and sample."""
    return [
        (one.label, one.chunk.sample(one.remarks)) for one in read_whole(path, options, SEVERAL)
    ]
