"""Reads and checks a scenario file, and builds the parts that it describes.

Start at `loading`. In the order in which a file passes through them:

    reading/    YAML, overrides, meshes and plugins
    schema/     every key, with its type and its default
    defaults    fills in what the file omits, from derived/ and from its terminal mode in modes/
    migration/  restates a file of an earlier format
    formation   all that the nodes know before a run, which problem/ builds
    checking/   refusals and warnings
    building/   agents and pilots

`reference` writes the JSON Schema and the manual's table of keys.
"""
