def table(n):
    return []
