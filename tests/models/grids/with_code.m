function mpc = with_code
%{
Loads in kW, and two DC lines with losses and costs.
%}
mpc = struct('version', '2');
mpc.baseMVA = 300 / 3;
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	6e4	0	0	0	1	1	0	400/sqrt(3)	1	1.1	0.9;
	3	1	2 * 45e3	0	0	0	2	1	0	230	1	1.1	0.9;
	4	2	7e4	0	0	0	2 ... the area
		1	0	230	1	1.1	0.9;
];
mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 2 0 0 99 -99 1 100 1 80 0; 4 0 0 99 -99 1 100 1 150 0];
mpc.branch = [
	1, 2, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360
	1, 3, 0, 0.1, 0, 60, 0, 0, 0, 0, 1, -360, 360
	2, 4, 0, 0.2, 0, 0, 0, 0, 0, 0, 1, -360, 360
];
mpc.branch(end + 1, :) = [3 4 0 0.1 zeros(1, 6) 1 -360 360];
mpc.gencost = [[2; 2; 2] zeros(3, 2) 3 * ones(3, 1) (1:3)' / 100 (10:10:30)' zeros(3, 1)];
mpc.dcline = [1 3 1 0 0 0 0 1 1 0 20 0 0 0 0 1 0.02; 4 1 1 0 0 0 0 1 1 -15 15 0 0 0 0 0.5 0.01];
mpc.dclinecost = [1 0 0 3 0 0 10 10 20 300; 2 0 0 3 0.05 1 2 0 0 0];
mpc.bus_name = {'a'; 'it''s %'; "c"; 'd'};
define_constants;
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, LOAD] = idx_bus;
mpc.bus(:, [LOAD QD]) = mpc.bus(:, [LOAD, QD]) / 10^3;
if mpc.baseMVA < 50
	mpc.gen(mpc.gen(:, GEN_BUS) == 2, GEN_STATUS) = 0;
else
	for k = 1:3 mpc.gen(k, QMAX) = 50; end
end
mpc = toggle_dcline(mpc, 'on');
disp 'done; all of it'
% Right cost, by MATPOWER's rundcopf in Octave: 4295.759327
