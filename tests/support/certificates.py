"""Certificates made for one test."""

from datetime import UTC, datetime

import trustme

EXPIRED = {"not_before": datetime(2020, 1, 1, tzinfo=UTC), "not_after": datetime(2021, 1, 1, tzinfo=UTC)}


class Authority:
    def __init__(self, folder):
        self.folder, self._ca, self.path = folder, trustme.CA(), folder / "ca.crt"
        self._ca.cert_pem.write_to_path(self.path)

    def issue(self, name, identity="127.0.0.1", **validity):
        """Writes and returns NAME.crt and NAME.key."""
        issued = self._ca.issue_cert(identity, **validity)
        paths = (self.folder / f"{name}.crt", self.folder / f"{name}.key")
        issued.cert_chain_pems[0].write_to_path(paths[0])
        issued.private_key_pem.write_to_path(paths[1])
        return paths
