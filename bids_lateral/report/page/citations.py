"""The methods text, with a list of exactly the works that it cites."""

from dataclasses import dataclass, field

# Each citation as it appears in the text, and its entry in the list of references.
WORKS = {
    "Abraham et al., 2014": "Abraham A, Pedregosa F, Eickenberg M, et al. (2014). Machine "
    "learning for neuroimaging with scikit-learn. Frontiers in Neuroinformatics 8, 14. "
    "doi:10.3389/fninf.2014.00014",
    "Behzadi et al., 2007": "Behzadi Y, Restom K, Liau J, Liu TT (2007). A component based noise "
    "correction method (CompCor) for BOLD and perfusion based fMRI. NeuroImage 37, 90–101. "
    "doi:10.1016/j.neuroimage.2007.04.042",
    "Benjamin et al., 2017": "Benjamin CF, Walshaw PD, Hale K, et al. (2017). Presurgical "
    "language fMRI: mapping of six critical regions. Human Brain Mapping 38, 4239–4255.",
    "Bishop et al., 2024": "Bishop DVM, Woodhead ZVJ, Watkins KE (2024). Approaches to measuring "
    "language lateralisation: an exploratory study comparing two fMRI methods and functional "
    "transcranial Doppler ultrasound. Neurobiology of Language 5(2). doi:10.1162/nol_a_00136",
    "Brumer et al., 2020": "Brumer I, De Vita E, Ashmore J, Jarosz J, Borri M (2020). "
    "Implementation of clinically relevant and robust fMRI-based language lateralization: "
    "choosing the laterality index calculation method. PLoS ONE 15, e0230129. "
    "doi:10.1371/journal.pone.0230129",
    "Crawford and Howell, 1998": "Crawford JR, Howell DC (1998). Comparing an individual's test "
    "score against norms derived from small samples. The Clinical Neuropsychologist 12, 482–486. "
    "doi:10.1076/clin.12.4.482.7241",
    "Desikan et al., 2006": "Desikan RS, Ségonne F, Fischl B, et al. (2006). An automated "
    "labeling system for subdividing the human cerebral cortex on MRI scans into gyral based "
    "regions of interest. NeuroImage 31, 968–980. doi:10.1016/j.neuroimage.2006.01.021",
    "Esteban et al., 2019": "Esteban O, Markiewicz CJ, Blair RW, et al. (2019). fMRIPrep: a "
    "robust preprocessing pipeline for functional MRI. Nature Methods 16, 111–116. "
    "doi:10.1038/s41592-018-0235-4",
    "Glasser et al., 2016": "Glasser MF, Coalson TS, Robinson EC, et al. (2016). A multi-modal "
    "parcellation of human cerebral cortex. Nature 536, 171–178.",
    "Hampson et al., 2002": "Hampson M, Peterson BS, Skudlarski P, Gatenby JC, Gore JC (2002). "
    "Detection of functional connectivity using temporal correlations in MR images. Human Brain "
    "Mapping 15, 247–262.",
    "Matsuo et al., 2012": "Matsuo K, Chen SH, Tseng WY (2012). AveLI: a robust lateralization "
    "index in functional magnetic resonance imaging using unbiased threshold-free computation. "
    "Journal of Neuroscience Methods 205, 119–129. doi:10.1016/j.jneumeth.2011.12.020",
    "Mbwana et al., 2021": "Mbwana JS, You X, Ailion A, et al. (2021). Functional connectivity "
    "hemispheric contrast (FC-HC): a new metric for language mapping. NeuroImage: Clinical. "
    "doi:10.1016/j.nicl.2021.102598",
    "Van Essen et al., 2013": "Van Essen DC, Smith SM, Barch DM, et al. (2013). The WU-Minn Human "
    "Connectome Project: an overview. NeuroImage 80, 62–79. doi:10.1016/j.neuroimage.2013.05.041",
    "Wilke and Schmithorst, 2006": "Wilke M, Schmithorst VJ (2006). A combined "
    "bootstrap/histogram analysis approach for computing a lateralization index from neuroimaging "
    "data. NeuroImage 33, 522–530. doi:10.1016/j.neuroimage.2006.07.010",
}
# Escapes the characters that Markdown would interpret.
_MARKDOWN = str.maketrans({character: f"\\{character}" for character in "\\`*[]<>$"} | {"\n": " "})


@dataclass
class CitedText:
    """Paragraphs of methods text.

    Attributes
    ----------
    paragraphs : list of (str, str)
        The heading and the text of each paragraph.
    """

    paragraphs: list[tuple[str, str]] = field(default_factory=list)

    def add(self, heading: str, *sentences: str | None) -> None:
        """Append a paragraph, unless the text already has the same one.

        Parameters
        ----------
        heading : str
            Its heading.
        *sentences : str or None
            Its sentences. None is skipped.
        """
        paragraph = (heading, " ".join(filter(None, sentences)))
        if paragraph not in self.paragraphs:
            self.paragraphs.append(paragraph)

    @property
    def references(self) -> list[str]:
        """The references of the works that the text cites, in alphabetical order."""
        whole = " ".join(text for _, text in self.paragraphs)
        return sorted(entry for name, entry in WORKS.items() if f"({name})" in whole)

    def markdown(self, subject: str) -> str:
        """Write the text and its references as Markdown.

        Parameters
        ----------
        subject : str
            What the title names, such as ``sub-01`` or ``group``.

        Returns
        -------
        str
        """
        parts = [f"# Methods: {subject}"]
        for heading, text in self.paragraphs:
            parts.append(f"**{heading.translate(_MARKDOWN)}.** {text.translate(_MARKDOWN)}")
        if self.references:
            parts += ["## References", "\n".join(f"- {work}" for work in self.references)]
        return "\n\n".join(parts) + "\n"
