"""From an export to a first plant file, its training and a report.

`discovery` reads every column; `signals` judges what each is; `relations` finds copies, stops and groups;
`text` writes the plant file; `labs` tries to learn the lab's columns. `command.draft` does all of that.
"""
