"""Writes objects.root, with kinds of branch that uproot cannot write. It needs ROOT."""

from array import array
from pathlib import Path

import ROOT

with ROOT.TFile(str(Path(__file__).with_name("objects.root")), "recreate") as file:
    tree = ROOT.TTree("t", "")
    first, second, whole = ROOT.TVector3(), ROOT.TVector3(), ROOT.TVector3()
    dotted, muon = ROOT.TLorentzVector(), ROOT.TLorentzVector()
    hits = ROOT.std.vector["ROOT::Math::XYZVector"]()
    pair, once, twice = array("d", [0, 0]), array("d", [0]), array("d", [0])
    for vector in (first, dotted):
        vector.Class().SetCanSplit(1)
    tree.Branch("first", first, 4000, 99)
    tree.Branch("second", second, 4000, 99)
    tree.Branch("whole", whole, 4000, 0)
    tree.Branch("dotted.", dotted, 4000, 99)
    tree.Branch("muon", muon, 4000, 0)
    tree.Branch("hits", hits, 4000, 99)
    tree.Branch("pair", pair, "a/D:b/D")
    tree.Branch("x", once, "x/D")
    tree.Branch("x", twice, "x/D")
    for entry in range(3):
        for offset, vector in ((10, first), (20, second), (30, whole)):
            vector.SetXYZ(offset + entry, 0, 0)
        dotted.SetXYZT(40 + entry, 0, 0, 50 + entry)
        muon.SetXYZT(60 + entry, 0, 0, 70 + entry)
        hits.push_back(ROOT.Math.XYZVector(80 + entry, 0, 0))
        pair[1], once[0], twice[0] = 90 + entry, 100 + entry, 110 + entry
        tree.Fill()
    file.Write()
