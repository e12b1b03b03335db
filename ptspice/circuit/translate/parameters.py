"""The model parameters that ngspice 39 and later take (from its `devhelp`), and those that mean nothing to any run."""


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_MOS = _names("""
    level vto kp gamma phi rd rs cbd cbs is pb cgso cgdo cgbo rsh cj mj cjsw mjsw js tox ld u0 fc nsub tpg nss tnom
    kf af w l rg rb rds
""")

# A MOSFET's w, l, rg, rb and rds, and the last line of the diode's, are other dialects'. They become elements.
KNOWN = {
    "mos1": _MOS | {"lambda"},
    "mos2": _MOS | _names("lambda delta uexp ucrit vmax xj neff nfs"),
    "mos3": _MOS | _names("xl wd xw delvto vmax xj nfs xd alpha eta delta theta kappa"),
    "vdmos": _names("""
        vto kp phi lambda theta rd rs rg tnom kf af rq vq mtriode tcvth vtotc mu texp0 texp1 trd1 trd2 trg1 trg2 trs1
        trs2 trb1 trb2 subshift ksubthres tksubthres1 tksubthres2 bv ibv nbv rds rb n tt eg xti is vj cjo m fc cgdmin
        cgdmax a cgs w l
    """),
    "bjt": _names("""
        level subs tnom is ibe ibc bf nf vaf ikf ise c2 ne br nr var ikr isc c4 nc rb irb rbm re rc cje vje mje tf xtf
        vtf itf ptf cjc vjc mjc xcjc tr cjs vjs mjs xtb eg xti fc kf af iss ns rco vo gamma qco tlev tlevc tbf1 tbf2
        tbr1 tbr2 tikf1 tikf2 tikr1 tikr2 tirb1 tirb2 tnc1 tnc2 tne1 tne2 tnf1 tnf2 tnr1 tnr2 trb1 trb trb2 trc1 trc
        trc2 tre1 tre tre2 trm1 trm2 tvaf1 tvaf2 tvar1 tvar2 ctc cte cts tvjc tvje tvjs titf1 titf2 ttf1 ttf2 ttr1
        ttr2 tmje1 tmje2 tmjc1 tmjc2 tmjs1 tmjs2 tns1 tns2 nkf tis1 tis2 tise1 tise2 tisc1 tisc2 tiss1 tiss2 quasimod
        vg cn d
    """),
    "d": _names("""
        level is jsw tnom rs trs trs2 n ns tt ttt1 ttt2 cjo vj m tm1 tm2 cjp cjsw php mjsw ikf ikr nbv area pj tlev
        tlevc eg xti cta ctc ctp tpb tvj tphp jtun jtunsw ntun xtitun keg kf af fc fcs bv ibv tcv isr nr
        ron roff vfwd vrev rrev
    """),
    "jfet": _names("level vto beta lambda rd rs cgs cgd pb is fc b tnom tcv vtotc bex betatce xti eg kf af"),
    "passive": _names("r c l tc1 tc2 tce tnom"),
    "switch": _names("ron roff von voff vt vh"),
}

_EVERYWHERE = {"t_measured": "tnom", "tref": "tnom"}
_MOS_SYNONYMS = _EVERYWHERE | {"vt0": "vto", "uo": "u0", "delvt0": "delvto"}
SYNONYMS = {
    "mos1": _MOS_SYNONYMS,
    "mos2": _MOS_SYNONYMS,
    "mos3": _MOS_SYNONYMS,
    "vdmos": _EVERYWHERE | {"vt0": "vto", "vth0": "vto", "bex": "mu", "cj0": "cjo"},
    "bjt": _EVERYWHERE
    | {"va": "vaf", "vb": "var", "ik": "ikf", "nk": "nkf", "pe": "vje", "me": "mje", "pc": "vjc", "mc": "mjc"}
    | {"ccs": "cjs", "csub": "cjs", "ps": "vjs", "ms": "mjs"},
    "d": _EVERYWHERE
    | {"js": "is", "cj0": "cjo", "cj": "cjo", "pb": "vj", "mj": "m", "ik": "ikf", "ib": "ibv", "trs1": "trs"},
    "jfet": _EVERYWHERE | {"vt0": "vto"},
    "passive": _EVERYWHERE | {"res": "r", "cap": "c", "ind": "l"},
    "switch": {"ion": "von", "ioff": "voff", "it": "vt", "ih": "vh"},
    "other": {"t_measured": "tnom"},
}

# Catalogue entries, ratings, and data for self-heating, which is never switched on.
CATALOGUE = _names("""
    mfg type vceo icrating vds qg iave ipk vpk diss vgs_max vgd_max vds_max vgsr_max vgdr_max pd_max id_max idr_max
    te_max vbe_max vbc_max vce_max ic_max ib_max fv_max bv_max rth_ext derating rth0 cth0 rthjc rthca cthj
""")
VDMOS_CATALOGUE = _names("ron rthetaja imult iexponent r1 r2 r3 r4 r5 r6 c1 c2 c3 c4 c5 c6")
