"""Writes packed.root, with Double32_t and Float16_t in every form, and roofit.root. It needs ROOT.

In entry i, element k of every packed column is 1.25 + 0.5 i + 0.125 k. A list has i + 1 elements.
"""

import tempfile
from pathlib import Path

import numpy as np
import ROOT

CLASSES = """
#include <vector>
struct Packed {
    int n = 0;
    double plain = 0;
    Double32_t scalar = 0; //[0,10,16]
    Double32_t angle = 0; //[-pi,twopi,16]
    Double32_t fixed[3] = {}; //[0,10,16]
    Float16_t cut[3] = {}; //[0,0,10]
    Double32_t *list = new Double32_t[3]; //[n][0,10,16]
    Float16_t *halves = new Float16_t[3]; //[n][0,10,16]
};
struct Small {
    Double32_t scalar = 0; //[0,10,16]
    Float16_t half = 0; //[0,10,16]
    Double32_t bare = 0;
    double plain = 0;
};
struct Bare {
    Double32_t bare = 0;
    double plain = 0;
};
#ifdef __ROOTCLING__
#pragma link C++ class std::vector<Small>+;
#endif
void fill(Packed &p, Small &s, Bare &b, std::vector<Small> &v, int i) {
    p.n = i + 1;
    p.plain = p.scalar = p.angle = s.scalar = s.half = s.bare = s.plain = b.bare = b.plain = 1.25 + 0.5 * i;
    v.clear();
    for (int k = 0; k < 3; k++) {
        double x = p.fixed[k] = p.cut[k] = p.list[k] = p.halves[k] = p.plain + 0.125 * k;
        if (k <= i) v.push_back({x, float(x), x, x});
    }
}
"""
# Only a compiled dictionary lets ROOT store a vector of objects.
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "classes.C").write_text(CLASSES)
    ROOT.gSystem.CompileMacro(f"{folder}/classes.C")
RANGES = {"bare": "", "range": "[0,10,16]", "wide": "[-2,10]", "angle": "[-pi,2pi,20]", "cut": "[0,0,10]"}
RANGES["uncut"] = "[0,0,20]"
SHAPES = {"scalar": "", "fixed": "[3]", "list": "[n]"}

with ROOT.TFile(str(Path(__file__).with_name("packed.root")), "recreate") as file:
    tree = ROOT.TTree("t", "")
    count = np.zeros(1, np.int32)
    buffers = {"d": np.zeros(3), "f": np.zeros(3, np.float32)}
    tree.Branch("n", count, "n/I")
    for letter, buffer in buffers.items():
        for shape, brackets in SHAPES.items():
            for packing, title in RANGES.items():
                name = f"{letter}_{shape}_{packing}"
                tree.Branch(name, buffer, f"{name}{brackets}/{letter}{title}")
    tree.Branch("pair", buffers["d"], "a/d[0,10,16]:b/D")
    packed, small, bare = ROOT.Packed(), ROOT.Small(), ROOT.Bare()
    objects = ROOT.std.vector["Small"]()
    tree.Branch("split.", packed, 4000, 99)
    tree.Branch("whole", small, 4000, 0)
    tree.Branch("whole_bare", bare, 4000, 0)
    tree.Branch("objects", objects, 4000, 99)
    tree.Branch("whole_objects", objects, 4000, 0)
    for entry in range(3):
        count[0] = entry + 1
        for buffer in buffers.values():
            buffer[:] = 1.25 + 0.5 * entry + 0.125 * np.arange(3)
        ROOT.fill(packed, small, bare, objects, entry)
        tree.Fill()
    file.Write()

with ROOT.TFile(str(Path(__file__).with_name("roofit.root")), "recreate") as file:
    x, weight = ROOT.RooRealVar("x", "", 0, 4), ROOT.RooRealVar("w", "", 1)
    x.setBins(4)
    data = ROOT.RooDataSet("data", "", {x, weight}, WeightVar="w")
    for value in (0.5, 1.5, 1.75):
        x.setVal(value)
        data.add({x}, 2 * value)
    binned = data.binnedClone("binned")
    workspace = ROOT.RooWorkspace("workspace")
    workspace.Import(data)
    workspace.Import(binned)
    for item in (data, binned, workspace):
        item.Write()
