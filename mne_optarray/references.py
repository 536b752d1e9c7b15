"""The papers that reports and methods paragraphs cite."""

REFERENCES = {
    "Borna 2022": "Borna et al. (2022). Cross-axis projection error in optically "
    "pumped magnetometers and its implication for magnetoencephalography systems. "
    "NeuroImage 247, 118818.",
    "Desikan 2006": "Desikan et al. (2006). An automated labeling system for "
    "subdividing the human cerebral cortex on MRI scans into gyral based regions of "
    "interest. NeuroImage 31, 968. The parcels and structures are FreeSurfer's.",
    "Gramfort 2013": "Gramfort et al. (2013). MEG and EEG data analysis with "
    "MNE-Python. Front. Neurosci. 7, 267.",
    "Hauk 2022": "Hauk, Stenroos and Treder (2022). Towards an objective evaluation of "
    "EEG/MEG source estimation methods: the linear approach. NeuroImage 255, 119177.",
    "Mosher 1993": "Mosher, Spencer, Leahy and Lewis (1993). Error bounds for EEG and "
    "MEG dipole source localization. Electroencephalogr. Clin. Neurophysiol. 86, 303.",
    "Nugent 2022": "Nugent, Benitez Andonegui, Holroyd and Robinson (2022). On-scalp "
    "magnetocorticography with optically pumped magnetometers: simulated performance "
    "in resolving simultaneous sources. Neuroimage Rep. 2, 100093.",
    "Taulu 2005": "Taulu and Kajola (2005). Presentation of electromagnetic "
    "multichannel data: the signal space separation method. J. Appl. Phys. 97, 124905.",
    "Taulu 2006": "Taulu and Simola (2006). Spatiotemporal signal space separation "
    "method for rejecting nearby interference in MEG measurements. Phys. Med. Biol. "
    "51, 1759.",
    "Tierney 2020": "Tierney et al. (2020). Pragmatic spatial sampling for wearable "
    "MEG arrays. Sci. Rep. 10, 21609.",
    "Tierney 2022": "Tierney, Mellor, O'Neill, Timms and Barnes (2022). Spherical "
    "harmonic based noise rejection and neuronal sampling with multi-axis OPMs. "
    "NeuroImage 258, 119338.",
    "Tierney 2024": "Tierney, Seedat, St Pier, Mellor and Barnes (2024). Adaptive "
    "multipole models of optically pumped magnetometer data. Hum. Brain Mapp. 45, "
    "e26596.",
    "Wens 2023": "Wens (2023). Exploring the limits of MEG spatial resolution with "
    "multipolar expansions. NeuroImage 270, 119953.",
    "Zhdanov 2023": "Zhdanov, Nurminen, Iivanainen and Taulu (2023). A minimum "
    "assumption approach to MEG sensor array design. Phys. Med. Biol. 68, 175030.",
}


def cite(paper: str) -> str:
    """Give a paper's authors and year, as they stand in a sentence."""
    authors, (name, year) = REFERENCES[paper].split(" (")[0], paper.split()
    is_many = "," in authors or "et al" in authors
    return f"{name} et al., {year}" if is_many else f"{authors}, {year}"
