"""PDFs that are computed on a lattice from other PDFs: line shapes, convolution and refinement."""
