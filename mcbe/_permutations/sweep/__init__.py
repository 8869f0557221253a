"""The sweep over sets of used columns.

The rows of the scaled matrix P choose their columns in turn. A *state* is a set of used columns,
with the summed weight of all the ways to use them. Its *score* is that weight times a *look-ahead*,
which guesses what the later rows will make of it. Each row *extends* the states by one column,
merges equal ones, and *thins* them at random until about *width* are left. A row's large entries
are its *head*, and the rest its *tail*. The *guide* is a better look-ahead for dense events. The
manual's page on the other estimators has the formulas.
"""
