function mpc = feeder
% An invented 20 kV village feeder. Loads are in MW and impedances in per unit.
mpc.version = '2';
mpc.baseMVA = 10;
%   bus type Pd    Qd    Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
    1   3    0     0     0  0  1    1  0  20     1    1.1  0.9;
    2   1    0.30  0.10  0  0  1    1  0  20     1    1.1  0.9;
    3   1    0.15  0.05  0  0  1    1  0  20     1    1.1  0.9;
    4   1    0     0     0  0  1    1  0  20     1    1.1  0.9;
];
%   bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
    1   0  0  10   -10  1  10    1      10   -10;
];
%   from to r      x      b rateA rateB rateC ratio angle status
mpc.branch = [
    1    2  0.060  0.040  0 0     0     0     0     0     1;
    2    3  0.045  0.030  0 0     0     0     0     0     1;
    2    4  0.075  0.050  0 0     0     0     0     0     1;
];
