// A plate with a round-tipped notch in its left side, and grips along the top and the bottom.
width = 400;
height = 300;
depth = 100;
tip = 10;
size = 40;

Point(1) = {0, -height / 2, 0, size};
Point(2) = {width, -height / 2, 0, size};
Point(3) = {width, height / 2, 0, size};
Point(4) = {0, height / 2, 0, size};
Point(5) = {0, 3 * tip, 0, size};
Point(6) = {depth - tip, tip, 0, tip / 2};
Point(7) = {depth, 0, 0, tip / 2};
Point(8) = {depth - tip, -tip, 0, tip / 2};
Point(9) = {0, -3 * tip, 0, size};
Point(10) = {depth - tip, 0, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 6};
Circle(6) = {6, 10, 7};
Circle(7) = {7, 10, 8};
Line(8) = {8, 9};
Line(9) = {9, 1};
Curve Loop(1) = {1:9};
Plane Surface(1) = {1};

Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Curve("notch") = {5:8};
Physical Surface("plate") = {1};
