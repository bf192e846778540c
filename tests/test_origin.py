from pathlib import Path

from crejax import ReadOptions
from crejax._records.origin import Origin


def test_only_the_options_that_were_given_are_stated():
    read = ReadOptions(header=False, missing=[-9], skip_rows=0, params=Path("/home/me/p.txt"))
    assert Origin(read=read, ignore=("id",), keep=(), inputs=None).reading == (
        "read=ReadOptions(header=False, skip_rows=0, missing=[-9], params='p.txt'), ignore=['id']"
    )
    assert Origin(read=ReadOptions(), keep=[]).reading == ""
