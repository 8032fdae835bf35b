import warnings

import pytest


@pytest.fixture(autouse=True)
def folder(network, tmp_path, monkeypatch):
    # These tests ask for few IMFs to be quick.
    warnings.filterwarnings("ignore", ".*leaves in the trend")
    monkeypatch.chdir(tmp_path)
    data = network.assign(F=network.B.sum("component")).assign_attrs(history="made")
    data.to_netcdf("in.nc")
    return tmp_path
