function mpc = coast
%COAST  The coast of coast.raw, in ohms and kW. Bus 9 is the star point of its transformer.
mpc.version = '2';
mpc.baseMVA = 100;
%{
mpc.baseMVA = 1;
%}
mpc.bus = [ % it's in kW
	1	3	0	0	0	0	1	1	0	20	1	1.1	0.9;
	2	2	0	0	0	0	1	1	0	0	1	1.1	0.9;
	3	2	0	0	0	0	2	1	0	0	1	1.1	0.9;
	4	1	2e5	0	0	0	1	1	0	0	1	1.1	0.9;
	5	1	0	0	0	30	2	1	0	0	1	1.1	0.9
	6, 1, 5e5 / 2, 0, 0, 0, 2, 1, 0, ...
	   0, 1, 1.1, 0.9;
	7	4	0	0	0	0	2	1	0	0	1	1.1	0.9;
	9	1	0	0	0	0	2	1	-0	0	1	1.1	0.9;
];
mpc.gen = [
	1	200	0	Inf	-Inf	1	400	1	380	0;
	2	100	0	100	-100	1	100	1	200	0;
	3	150	0	100	-100	1	250	1	Inf	0;
	3	150	0	100	-100	1	250	0	240	0;
	6	-10	0	0	0	1	100	1	0	-10;
];
mpc.branch = [
	4	5	0	1.6	0	0	0	0	0	0	1;
	4	5	0	0.04	0	0	0	0	0	0	0;
	5	7	0	0.04	0	0	0	0	0	0	1;
	2	4	0	0.2	0	0	0	0	0	0	1;
	1	4	0	0.12	0	0	0	0	1	0	1;
	5	9	0	0.08	0	0	0	0	1	0	1;
	3	9	0	0.12	0	0	0	0	1	0	1;
	6	9	0	0.2	0	0	0	0	1	0	1;
];
mpc.bus_name = {
	'Harbour; 50% ]';
	'O''Neil';
};

[F_BUS, T_BUS, BR_R, ...
    BR_X] = idx_brch;
ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
fixed = 0;
if fixed
    mpc.gen(find(mpc.gen(:, PG) > 0), :) = [];
end
