"""The help text for `--features`. It imports nothing, so that `--help` stays quick."""

FEATURES = """\
features (SELECTION, A and B are mdtraj selections such as "name CA"; atoms count from 0):
  backbone-torsions[:SELECTION]         sidechain-torsions[:SELECTION]
  nucleic-torsions[:SELECTION]          distances:I-J,...
  distances:SELECTION[:SELECTION]       inverse-distances:SELECTION[:SELECTION]
  residue-distances:A[:B]               inverse-residue-distances:A[:B]
  contacts:A[:B][:cutoff=NM]            smooth-contacts:A[:B][:cutoff=NM]
  group-distances:A:B[:...]             com-distances:A:B[:...]
  angles:I-J-K,...                      dihedrals:I-J-K-L,...
  positions:SELECTION[:reference=FILE]  rmsd:FILE:SELECTION
  function:FILE.py:NAME[:selection=S]

options that may follow a feature:
  :periodic=false   use the positions as stored, not the minimum image
  :periodic=whole   measure within whole molecules
  :min-separation=N leave out pairs fewer than N residues apart in a chain
  :scheme=com       measure residues from their centres of mass
  :align=SELECTION  align on these atoms (positions and rmsd)
  :whole=true       give a function whole molecules"""
