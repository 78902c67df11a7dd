def describe(model, at): return str(at)
def warn_about_method(*a): pass
