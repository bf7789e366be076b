// A round pillar along z.
SetFactory("OpenCASCADE");
radius = 80;
height = 200;

Cylinder(1) = {0, 0, -height / 2, 0, 0, height, radius};
Mesh.MeshSizeMax = 40;

Physical Surface("side") = {1};
Physical Surface("top") = {2};
Physical Surface("bottom") = {3};
Physical Volume("pillar") = {1};
