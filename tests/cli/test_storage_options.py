"""`--storage-option` serves a study file's input, as well as the store."""

import dask_ccop as cc


def test_run_gives_its_options_to_the_study_file(cli, store, monkeypatch):
    given = {}

    def refuse(path, **options):
        given.update(options)
        raise cc.InputError("Nothing is read.")

    monkeypatch.setattr(cc.Study, "from_file", refuse)
    assert cli("run", "study.toml", "--store", store, "--storage-option", "anon=true")[0] == 2
    assert given["storage_options"] == {"anon": "true"}
