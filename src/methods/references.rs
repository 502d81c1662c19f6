//! The works that a paragraph cites.

#[derive(Clone, Copy, PartialEq)]
pub struct Reference {
    /// As the text names it.
    pub short: &'static str,
    pub full: &'static str,
}

pub const GPCSD: Reference = Reference {
    short: "Klein et al., 2021",
    full: "Klein N, Siegle JH, Teichert T, Kass RE (2021). Cross-population coupling of neural activity based on Gaussian \
           process current source densities. arXiv:2104.10070.",
};
pub const TRADITIONAL: Reference = Reference {
    short: "Nicholson and Freeman, 1975",
    full: "Nicholson C, Freeman JA (1975). Theory of current source-density analysis and determination of conductivity \
           tensor for anuran cerebellum. Journal of Neurophysiology 38(2): 356-368.",
};
pub const ICSD: Reference = Reference {
    short: "Pettersen et al., 2006",
    full: "Pettersen KH, Devor A, Ulbert I, Dale AM, Einevoll GT (2006). Current-source density estimation based on \
           inversion of electrostatic forward solution: effects of finite extent of neuronal activity and conductivity \
           discontinuities. Journal of Neuroscience Methods 154: 116-133.",
};
pub const KCSD: Reference = Reference {
    short: "Potworowski et al., 2012",
    full: "Potworowski J, Jakuczun W, Łęski S, Wójcik DK (2012). Kernel current source density method. Neural Computation \
           24(2): 541-575.",
};
pub const TORUS_GRAPHS: Reference = Reference {
    short: "Klein et al., 2020",
    full: "Klein N, Orellana J, Brincat SL, Miller EK, Kass RE (2020). Torus graphs for multivariate phase coupling \
           analysis. Annals of Applied Statistics 14(2): 635-660.",
};
pub const CLUSTERS: Reference = Reference {
    short: "Maris and Oostenveld, 2007",
    full: "Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal of Neuroscience \
           Methods 164(1): 177-190.",
};
pub const CROSSOVER: Reference = Reference {
    short: "Mendoza-Halliday et al., 2024",
    full: "Mendoza-Halliday D, Major AJ, Lee N, et al. (2024). A ubiquitous spectrolaminar motif of local field potential \
           power across the primate cortex. Nature Neuroscience 27(3): 547-560.",
};
pub const IMAGINARY_COHERENCE: Reference = Reference {
    short: "Nolte et al., 2004",
    full: "Nolte G, Bai O, Wheaton L, Mari Z, Vorbach S, Hallett M (2004). Identifying true brain interaction from EEG data \
           using the imaginary part of coherency. Clinical Neurophysiology 115(10): 2292-2307.",
};
pub const WPLI: Reference = Reference {
    short: "Vinck et al., 2011",
    full: "Vinck M, Oostenveld R, van Wingerden M, Battaglia F, Pennartz CMA (2011). An improved index of \
           phase-synchronization for electrophysiological data in the presence of volume-conduction, noise and sample-size \
           bias. NeuroImage 55(4): 1548-1565.",
};
pub const MODULATION_INDEX: Reference = Reference {
    short: "Tort et al., 2010",
    full: "Tort ABL, Komorowski R, Eichenbaum H, Kopell N (2010). Measuring phase-amplitude coupling between neuronal \
           oscillations of different frequencies. Journal of Neurophysiology 104(2): 1195-1210.",
};
