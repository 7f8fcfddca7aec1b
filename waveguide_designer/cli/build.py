from .common import DesignFile, Folder, Force, WaveguideFiles, by_launch, measures_of, print_table


def build(
    design: DesignFile,
    output: Folder,
    force: Force = False,
    waveguide_files: WaveguideFiles = False,
) -> None:
    """Write fabrication files, predictions, plots and the report."""
    from ..workflows import building

    result = building.build(design, output, force=force, waveguide_files=waveguide_files)
    names = dict.fromkeys("".join(name.partition("/")[:2]) for name in result.files)
    print_table(
        measures_of(result.check)
        | {
            "Similarity": by_launch(result.similarity),
            "Writing time": f"about {result.writing_time_s / 60:.1f} min",
            "Folder": output,
            "Files": ", ".join(names),
        }
    )
