"""Wanted forwarding as OpenFlow 1.3 flows, groups and meters. The only importer of Ryu."""
