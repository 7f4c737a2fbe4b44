def shrink(x):
    return x / 2
