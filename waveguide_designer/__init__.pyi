from .design.array_table import ArrayTable as ArrayTable
from .design.assembly import Array as Array, Chip as Chip, make_chip as make_chip
from .design.design import Design as Design
from .design.lattice_table import LatticeTable as LatticeTable
from .design.sample_table import SampleTable as SampleTable
from .design.tables import (
    ChipTable as ChipTable,
    LaunchTable as LaunchTable,
    ProtocolTable as ProtocolTable,
    StepTable as StepTable,
    SymmetryTable as SymmetryTable,
)
from .errors import (
    DesignError as DesignError,
    DesignWarning as DesignWarning,
    FabricationError as FabricationError,
    InputError as InputError,
    RunError as RunError,
)
from .formats.designs.design_file import (
    load_design as load_design,
    load_process as load_process,
    write_process as write_process,
)
from .formats.designs.schema import design_schema as design_schema
from .formats.designs.template import new_design as new_design
from .formats.frames.images import read_frame as read_frame
from .formats.frames.index_map import read_index_map as read_index_map
from .formats.layouts.gds import (
    read_gds as read_gds,
    write_gds as write_gds,
    write_oasis as write_oasis,
)
from .formats.layouts.layout_files import read_layout as read_layout
from .formats.layouts.paths_csv import (
    read_paths as read_paths,
    write_paths as write_paths,
    write_waveguide_files as write_waveguide_files,
)
from .formats.machines.machine_code import write_machine_code as write_machine_code
from .formats.machines.writing_time import writing_time_s as writing_time_s
from .formats.tables.calibration_table import (
    read_bend_table as read_bend_table,
    read_calibration_table as read_calibration_table,
)
from .formats.tables.measurements import (
    read_registration as read_registration,
    write_registration as write_registration,
)
from .formats.tables.results import (
    write_intensities as write_intensities,
    write_schedule as write_schedule,
)
from .glass.laws import (
    Corrections as Corrections,
    CouplingLaw as CouplingLaw,
    LawTerms as LawTerms,
    Radiation as Radiation,
    TunedFor as TunedFor,
)
from .glass.process import Process as Process
from .glass.profile import Core as Core
from .glass.uneven import DepthLaw as DepthLaw, SpeedLaw as SpeedLaw
from .lab.calibration.coupling_fit import CouplingFit as CouplingFit
from .lab.calibration.data import BendLoss as BendLoss, CalibrationData as CalibrationData
from .lab.calibration.fitting import Calibration as Calibration, calibrate as calibrate
from .lab.camera.comparison import Comparison as Comparison, compare as compare
from .lab.camera.frame import Frame as Frame
from .lab.camera.mode_size import mode_size_um as mode_size_um
from .lab.camera.photometry import (
    Measurement as Measurement,
    measure_frame as measure_frame,
    register as register,
)
from .lab.camera.registration import Registration as Registration
from .lab.estimate import Estimate as Estimate
from .layout.bend import Bend as Bend
from .layout.layout import Layout as Layout
from .layout.paths import Waveguide as Waveguide
from .layout.rules import (
    RuleCheck as RuleCheck,
    Violation as Violation,
    check_layout as check_layout,
)
from .layout.writer import Substrate as Substrate, Writer as Writer
from .model.alpha import alpha_m as alpha_m
from .model.array import Segments as Segments, WaveguideArray as WaveguideArray
from .model.bond import Bond as Bond
from .model.cell import Cell as Cell
from .model.cells import unit_cell as unit_cell
from .model.cuts import cut_lattice as cut_lattice
from .model.disorder import DesignedDisorder as DesignedDisorder
from .model.drive import Drive as Drive
from .model.lattice import Lattice as Lattice
from .model.launch import BeamShape as BeamShape, GaussianBeam as GaussianBeam, Launch as Launch
from .model.motion import Helix as Helix, Sway as Sway
from .model.operators import Symmetry as Symmetry
from .model.paper.construction import (
    OperatorClass as OperatorClass,
    coupling_patterns as coupling_patterns,
    operator_classes as operator_classes,
    two_site_operator_classes as two_site_operator_classes,
)
from .model.presets import preset as preset
from .model.protocol import Protocol as Protocol, Step as Step
from .model.schedule import (
    PairGroup as PairGroup,
    Schedule as Schedule,
    ScheduledStep as ScheduledStep,
    make_schedule as make_schedule,
)
from .model.symmetry import (
    BrokenTerm as BrokenTerm,
    SymmetryCheck as SymmetryCheck,
    check_symmetry as check_symmetry,
    find_symmetries as find_symmetries,
    nearest_symmetric as nearest_symmetric,
)
from .optics.core_fit import CoreFit as CoreFit
from .optics.derive import (
    derive_process as derive_process,
    kerr_coefficient as kerr_coefficient,
    process_at_wavelength as process_at_wavelength,
)
from .optics.grid import WaveSettings as WaveSettings
from .optics.modes import (
    Mode as Mode,
    PairModes as PairModes,
    solve_mode as solve_mode,
    solve_pair as solve_pair,
    solve_profile as solve_profile,
)
from .optics.tuning import (
    CouplerResult as CouplerResult,
    Tuning as Tuning,
    tune_process as tune_process,
)
from .optics.wave import (
    Convergence as Convergence,
    check_convergence as check_convergence,
    simulate_wave as simulate_wave,
)
from .plotting.along_z import plot_along_z as plot_along_z
from .plotting.calibration import plot_calibration as plot_calibration
from .plotting.facet import plot_intensity as plot_intensity
from .plotting.fit import plot_fit as plot_fit
from .plotting.light import (
    plot_models as plot_models,
    plot_periods as plot_periods,
    plot_sites as plot_sites,
)
from .plotting.measured import (
    plot_comparison as plot_comparison,
    plot_measurement as plot_measurement,
)
from .plotting.paths import plot_layout as plot_layout
from .plotting.phase_scan import plot_phase_scan as plot_phase_scan
from .plotting.photons import plot_photon_pairs as plot_photon_pairs
from .plotting.picture_formats import pictures_as as pictures_as
from .plotting.protocols import (
    plot_array as plot_array,
    plot_motion as plot_motion,
    plot_steps as plot_steps,
)
from .plotting.spectra import (
    plot_bands as plot_bands,
    plot_quasienergy_circle as plot_quasienergy_circle,
    plot_ribbon as plot_ribbon,
    plot_states as plot_states,
)
from .plotting.states import plot_spectrum as plot_spectrum
from .plotting.studies import (
    plot_optimization as plot_optimization,
    plot_sweep as plot_sweep,
    plot_tolerance as plot_tolerance,
)
from .routing.continuous.continuous_router import (
    ArrayRoute as ArrayRoute,
    make_array_layout as make_array_layout,
    make_array_route as make_array_route,
)
from .routing.continuous.drawn_couplings import DrawnCoupling as DrawnCoupling
from .routing.continuous.placement import Placement as Placement
from .routing.moves import Coupler as Coupler, Move as Move, StepPlan as StepPlan
from .routing.patterns.calibration_chip import (
    BendTest as BendTest,
    CalibrationChip as CalibrationChip,
    Structure as Structure,
    make_calibration_chip as make_calibration_chip,
)
from .routing.pipeline import make_layout as make_layout, make_route as make_route
from .routing.stepwise import Route as Route, RoutedStep as RoutedStep
from .simulation.coupled_modes import simulate_layout as simulate_layout
from .simulation.ideal import simulate_array as simulate_array, simulate_ideal as simulate_ideal
from .simulation.launch import beam_launch as beam_launch
from .simulation.phase_scan import PhaseScan as PhaseScan
from .simulation.photons import photon_pairs as photon_pairs, transfer_matrix as transfer_matrix
from .simulation.prediction import (
    FacetField as FacetField,
    Prediction as Prediction,
    similarity as similarity,
    similarity_by_launch as similarity_by_launch,
)
from .simulation.readings import (
    EdgeTransport as EdgeTransport,
    PseudoSpin as PseudoSpin,
    edge_transport as edge_transport,
    pseudo_spin as pseudo_spin,
)
from .studies.faulty_chips import Disorder as Disorder
from .studies.optimize.candidates import Candidate as Candidate
from .studies.optimize.optimizing import Optimization as Optimization, optimize as optimize
from .studies.process_errors import with_errors as with_errors
from .studies.process_fit import (
    Observation as Observation,
    ProcessFit as ProcessFit,
    fit_process as fit_process,
)
from .studies.quick_yield import YieldEstimate as YieldEstimate
from .studies.runner import Runner as Runner
from .studies.sweep import Sweep as Sweep, sweep as sweep
from .studies.tolerance import (
    ToleranceStudy as ToleranceStudy,
    tolerance as tolerance,
)
from .studies.verdict import Verdict as Verdict, WaveCheck as WaveCheck
from .topology.analysis import (
    Analysis as Analysis,
    BandGroup as BandGroup,
    Findings as Findings,
    analyze as analyze,
)
from .topology.band_groups import chern_number as chern_number, kane_mele_index as kane_mele_index
from .topology.bands import find_gaps as find_gaps, quasienergies as quasienergies
from .topology.chains import EndState as EndState, end_states as end_states, zak_phase as zak_phase
from .topology.drawn import DrawnBands as DrawnBands, drawn_bands as drawn_bands
from .topology.finite import finite_spectrum as finite_spectrum
from .topology.floquet import floquet_modes as floquet_modes, floquet_operator as floquet_operator
from .topology.frequency_space import w_ch as w_ch, w_tr as w_tr
from .topology.gap_search import Gap as Gap
from .topology.invariant import Invariant as Invariant, InvariantError as InvariantError
from .topology.particle_hole import w_ph as w_ph
from .topology.ribbon import Ribbon as Ribbon, ribbon_spectrum as ribbon_spectrum
from .topology.winding import w3 as w3
from .version import __version__ as __version__
from .workflows.analyzing import analyze_design as analyze_design
from .workflows.axis_checking import write_axis_pattern as write_axis_pattern
from .workflows.building import Build as Build, build as build
from .workflows.calibrating import (
    build_calibration_chip as build_calibration_chip,
    calibrate_table as calibrate_table,
    tune_to_file as tune_to_file,
)
from .workflows.checking import check_design as check_design
from .workflows.comparing import (
    compare_design as compare_design,
    read_measurement as read_measurement,
)
from .workflows.comparing_series import compare_series as compare_series
from .workflows.fitting import fit_design as fit_design
from .workflows.optimizing import optimize_design as optimize_design
from .workflows.predicting import scan_phase as scan_phase, simulate_design as simulate_design
from .workflows.studying import sweep_design as sweep_design, tolerance_design as tolerance_design
