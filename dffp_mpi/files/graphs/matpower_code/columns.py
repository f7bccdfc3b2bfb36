"""MATPOWER's names for the columns of its matrices, and for the codes in them."""

COLUMNS = {
    name: columns.split()
    for name, columns in {
        "baseMVA": "",
        "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
        "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC "
        "RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
        "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX PF QF PT QT "
        "MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
        "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
        "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1",
        "dclinecost": "",
    }.items()
}
_BUS_TYPES, _COST_MODELS = ["PQ", "PV", "REF", "NONE"], ["PW_LINEAR", "POLYNOMIAL"]
_GEN, _BRANCH = COLUMNS["gen"], COLUMNS["branch"]

CONSTANTS = {
    name: number
    for names in (_BUS_TYPES, _COST_MODELS, COLUMNS["bus"], _GEN, _BRANCH, COLUMNS["gencost"])
    for number, name in enumerate(names, 1)
}
"""What `define_constants` defines."""

INDEX_FUNCTIONS = {
    "idx_bus": _BUS_TYPES + COLUMNS["bus"],
    "idx_gen": _GEN[:10] + _GEN[21:] + _GEN[10:21],
    "idx_brch": _BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:],
    "idx_cost": _COST_MODELS + COLUMNS["gencost"],
}
"""The constants in the order in which each function returns them."""
