name: napari-kspace
display_name: k-space
categories: ["Image Processing", "IO", "Dataset"]
contributions:
  commands:
    - id: napari-kspace.read
      title: Open an MRI scan
      python_name: napari_kspace.plugin.reader:get_reader
    - id: napari-kspace.write
      title: Save an MRI scan
      python_name: napari_kspace.plugin.writer:write_layer
    - id: napari-kspace.write_complex
      title: Save a scan's complex image
      python_name: napari_kspace.plugin.phase_writer:write_complex
    - id: napari-kspace.write_phase
      title: Save a scan's phase image
      python_name: napari_kspace.plugin.phase_writer:write_phase
    - id: napari-kspace.write_labels
      title: Save labels on their image's grid
      python_name: napari_kspace.plugin.labels_writer:write_labels
    - id: napari-kspace.correct
      title: Correct
      python_name: napari_kspace.plugin.widgets.correct:CorrectWidget
    - id: napari-kspace.inspect
      title: Inspect
      python_name: napari_kspace.plugin.widgets.inspection:InspectWidget
    - id: napari-kspace.kspace
      title: k-space
      python_name: napari_kspace.plugin.widgets.kspace:KspaceWidget
    - id: napari-kspace.repair
      title: Repair
      python_name: napari_kspace.plugin.widgets.repair:RepairWidget
    - id: napari-kspace.off_grid
      title: Radial and spiral
      python_name: napari_kspace.plugin.widgets.off_grid:OffGridWidget
    - id: napari-kspace.ringing
      title: Ringing
      python_name: napari_kspace.plugin.widgets.ringing:RingingWidget
    - id: napari-kspace.outline
      title: Outline
      python_name: napari_kspace.plugin.widgets.outline:OutlineWidget
    - id: napari-kspace.ghosts
      title: Motion ghosts
      python_name: napari_kspace.plugin.widgets.ghosts:GhostsWidget
    - id: napari-kspace.rigid
      title: Rigid motion
      python_name: napari_kspace.plugin.widgets.rigid:RigidWidget
    - id: napari-kspace.sense
      title: SENSE
      python_name: napari_kspace.plugin.widgets.sense:SenseWidget
    - id: napari-kspace.partial_fourier
      title: Partial Fourier
      python_name: napari_kspace.plugin.widgets.partial_fourier:PartialFourierWidget
    - id: napari-kspace.compare
      title: Compare
      python_name: napari_kspace.plugin.widgets.compare:CompareWidget
    - id: napari-kspace.simulate
      title: Simulate
      python_name: napari_kspace.plugin.widgets.simulate:SimulateWidget
    - id: napari-kspace.sample_shepp_logan
      title: Load the Shepp-Logan phantom
      python_name: napari_kspace.plugin.samples.ringing:shepp_logan
    - id: napari-kspace.sample_simple
      title: Load the simple phantom
      python_name: napari_kspace.plugin.samples.ringing:simple
    - id: napari-kspace.sample_abdomen
      title: Load the abdomen phantom
      python_name: napari_kspace.plugin.samples.ringing:abdomen
    - id: napari-kspace.sample_ghosts_gaussian_low_pass
      title: Motion ghosts, Gaussian low-pass
      python_name: napari_kspace.plugin.samples.ghosts:gaussian_low_pass
    - id: napari-kspace.sample_ghosts_butterworth_low_pass
      title: Motion ghosts, Butterworth low-pass
      python_name: napari_kspace.plugin.samples.ghosts:butterworth_low_pass
    - id: napari-kspace.sample_ghosts_radial_band_reject
      title: Motion ghosts, radial band-reject
      python_name: napari_kspace.plugin.samples.ghosts:radial_band_reject
    - id: napari-kspace.sample_ghosts_belt_band_reject
      title: Motion ghosts, belt band-reject
      python_name: napari_kspace.plugin.samples.ghosts:belt_band_reject
    - id: napari-kspace.sample_ghosts_gaussian_high_pass
      title: Motion ghosts, Gaussian high-pass
      python_name: napari_kspace.plugin.samples.ghosts:gaussian_high_pass
    - id: napari-kspace.sample_ghosts_butterworth_high_pass
      title: Motion ghosts, Butterworth high-pass
      python_name: napari_kspace.plugin.samples.ghosts:butterworth_high_pass
    - id: napari-kspace.sample_ghosts_radial_band_pass
      title: Motion ghosts, radial band-pass
      python_name: napari_kspace.plugin.samples.ghosts:radial_band_pass
    - id: napari-kspace.sample_ghosts_belt_band_pass
      title: Motion ghosts, belt band-pass
      python_name: napari_kspace.plugin.samples.ghosts:belt_band_pass
    - id: napari-kspace.sample_ghosts_through_plane
      title: Motion ghosts, through-plane
      python_name: napari_kspace.plugin.samples.ghosts:through_plane
    - id: napari-kspace.sample_breathing
      title: Breathing abdomen, 8 coils
      python_name: napari_kspace.plugin.samples.ghosts:breathing
    - id: napari-kspace.sample_pulsation
      title: Pulsating aorta, 8 coils
      python_name: napari_kspace.plugin.samples.ghosts:pulsation
    - id: napari-kspace.sample_rigid_jerks
      title: Rigid motion, jerks
      python_name: napari_kspace.plugin.samples.rigid:jerks
    - id: napari-kspace.sample_scanner_faults
      title: Spikes, zipper and offset
      python_name: napari_kspace.plugin.samples.repair:scanner_faults
    - id: napari-kspace.sample_moved_shot
      title: One moved shot of 16
      python_name: napari_kspace.plugin.samples.repair:moved_shot
    - id: napari-kspace.sample_twitches
      title: Twitches
      python_name: napari_kspace.plugin.samples.repair:twitches
    - id: napari-kspace.sample_interference
      title: Interference, two sensors
      python_name: napari_kspace.plugin.samples.repair:interference
    - id: napari-kspace.sample_nyquist_ghost
      title: N/2 ghost
      python_name: napari_kspace.plugin.samples.repair:nyquist_ghost
    - id: napari-kspace.sample_radial
      title: Radial, 55 spokes with gradient delays
      python_name: napari_kspace.plugin.samples.off_grid:radial
    - id: napari-kspace.sample_spiral
      title: Spiral, off resonance
      python_name: napari_kspace.plugin.samples.off_grid:spiral
    - id: napari-kspace.sample_propeller
      title: PROPELLER, moving head
      python_name: napari_kspace.plugin.samples.off_grid:propeller
    - id: napari-kspace.sample_rigid_shots
      title: Head motion, 8 shots, accelerated
      python_name: napari_kspace.plugin.samples.rigid:shots
    - id: napari-kspace.sample_accelerated
      title: Accelerated 3 times, 8 coils
      python_name: napari_kspace.plugin.samples.sense:accelerated
    - id: napari-kspace.sample_accelerated_volume
      title: 3D, accelerated 2 x 2, 8 coils
      python_name: napari_kspace.plugin.samples.sense:accelerated_volume
    - id: napari-kspace.sample_multiband
      title: Multiband, 2 slices at once
      python_name: napari_kspace.plugin.samples.sense:multiband
    - id: napari-kspace.sample_shot_phase
      title: Diffusion in 2 shots
      python_name: napari_kspace.plugin.samples.ghosts:shot_phase
    - id: napari-kspace.sample_veins
      title: Partial Fourier, veins with sharp phase
      python_name: napari_kspace.plugin.samples.partial_fourier:veins
    - id: napari-kspace.sample_vessels
      title: Partial Fourier, angiogram
      python_name: napari_kspace.plugin.samples.partial_fourier:vessels
  readers:
    - command: napari-kspace.read
      filename_patterns: [
        "*.h5", "*.hdf5", "*.mrd", "*.dat", "*fid", "*acqp", "*method", "*.job0", "*.dcm", "*.ima",
        "*.nii", "*.nii.gz", "*.mif", "*.mif.gz", "*.npy", "*.npz", "*.mat", "*.cfl", "*.hdr",
        "*.7", "*procpar", "*.seq", "*.par", "*.rec", "*.list", "*.data",
        # Not read, but named with a converter.
        "*.lab", "*.sin",
      ]
      accepts_directories: true
  writers:
    - command: napari-kspace.write
      display_name: MRI scan
      layer_types: [image]
      filename_extensions: [.kspace.h5, .nii.gz, .nii, .dcm, .tif, .tiff, .mat, .cfl, .npy, .mrd, .mif, .mif.gz]
    - command: napari-kspace.write_complex
      display_name: MRI complex image
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii, .mif, .mif.gz, .mat, .cfl, .npy]
    - command: napari-kspace.write_phase
      display_name: MRI phase image
      layer_types: [image]
      filename_extensions: [.nii.gz, .nii, .mif, .mif.gz, .mat, .cfl, .npy]
    - command: napari-kspace.write_labels
      display_name: NIfTI labels
      layer_types: [labels]
      filename_extensions: [.nii.gz, .nii]
  sample_data:
    - command: napari-kspace.sample_shepp_logan
      key: shepp-logan
      display_name: Shepp-Logan phantom with ringing
    - command: napari-kspace.sample_simple
      key: simple
      display_name: Simple phantom with ringing
    - command: napari-kspace.sample_abdomen
      key: abdomen
      display_name: Abdomen phantom with ringing, 8 coils and noise
    - command: napari-kspace.sample_ghosts_gaussian_low_pass
      key: ghosts-gaussian-low-pass
      display_name: Motion ghosts, Gaussian low-pass
    - command: napari-kspace.sample_ghosts_butterworth_low_pass
      key: ghosts-butterworth-low-pass
      display_name: Motion ghosts, Butterworth low-pass
    - command: napari-kspace.sample_ghosts_radial_band_reject
      key: ghosts-radial-band-reject
      display_name: Motion ghosts, radial band-reject
    - command: napari-kspace.sample_ghosts_belt_band_reject
      key: ghosts-belt-band-reject
      display_name: Motion ghosts, belt band-reject
    - command: napari-kspace.sample_ghosts_gaussian_high_pass
      key: ghosts-gaussian-high-pass
      display_name: Motion ghosts, Gaussian high-pass
    - command: napari-kspace.sample_ghosts_butterworth_high_pass
      key: ghosts-butterworth-high-pass
      display_name: Motion ghosts, Butterworth high-pass
    - command: napari-kspace.sample_ghosts_radial_band_pass
      key: ghosts-radial-band-pass
      display_name: Motion ghosts, radial band-pass
    - command: napari-kspace.sample_ghosts_belt_band_pass
      key: ghosts-belt-band-pass
      display_name: Motion ghosts, belt band-pass
    - command: napari-kspace.sample_ghosts_through_plane
      key: ghosts-through-plane
      display_name: Motion ghosts, through-plane
    - command: napari-kspace.sample_breathing
      key: breathing
      display_name: Breathing abdomen, 8 coils
    - command: napari-kspace.sample_pulsation
      key: pulsation
      display_name: Pulsating aorta, 8 coils
    - command: napari-kspace.sample_rigid_jerks
      key: rigid-jerks
      display_name: Rigid motion, jerks
    - command: napari-kspace.sample_scanner_faults
      key: scanner-faults
      display_name: Spikes, zipper and offset
    - command: napari-kspace.sample_moved_shot
      key: moved-shot
      display_name: One moved shot of 16
    - command: napari-kspace.sample_twitches
      key: twitches
      display_name: Twitches
    - command: napari-kspace.sample_interference
      key: interference
      display_name: Interference, two sensors
    - command: napari-kspace.sample_nyquist_ghost
      key: nyquist-ghost
      display_name: N/2 ghost
    - command: napari-kspace.sample_rigid_shots
      key: rigid-shots
      display_name: Head motion, 8 shots, accelerated
    - command: napari-kspace.sample_accelerated
      key: accelerated
      display_name: Accelerated 3 times, 8 coils
    - command: napari-kspace.sample_accelerated_volume
      key: accelerated-3d
      display_name: 3D, accelerated 2 x 2, 8 coils
    - command: napari-kspace.sample_multiband
      key: multiband
      display_name: Multiband, 2 slices at once
    - command: napari-kspace.sample_shot_phase
      key: shot-phase
      display_name: Diffusion in 2 shots
    - command: napari-kspace.sample_radial
      key: radial
      display_name: Radial, 55 spokes with gradient delays
    - command: napari-kspace.sample_spiral
      key: spiral
      display_name: Spiral, off resonance
    - command: napari-kspace.sample_propeller
      key: propeller
      display_name: PROPELLER, moving head
    - command: napari-kspace.sample_veins
      key: veins
      display_name: Partial Fourier, veins with sharp phase
    - command: napari-kspace.sample_vessels
      key: vessels
      display_name: Partial Fourier, angiogram
  widgets:
    - command: napari-kspace.correct
      display_name: Correct
    - command: napari-kspace.inspect
      display_name: Inspect
    - command: napari-kspace.kspace
      display_name: k-space
    - command: napari-kspace.repair
      display_name: Repair
    - command: napari-kspace.ringing
      display_name: Ringing
    - command: napari-kspace.outline
      display_name: Outline
    - command: napari-kspace.ghosts
      display_name: Motion ghosts
    - command: napari-kspace.rigid
      display_name: Rigid motion
    - command: napari-kspace.sense
      display_name: SENSE
    - command: napari-kspace.partial_fourier
      display_name: Partial Fourier
    - command: napari-kspace.off_grid
      display_name: Radial and spiral
    - command: napari-kspace.compare
      display_name: Compare
    - command: napari-kspace.simulate
      display_name: Simulate
  submenus:
    - id: kspace_menu
      label: MRI k-space
  menus:
    napari/layers/filter:
      - submenu: kspace_menu
    kspace_menu:
      - command: napari-kspace.correct
      - command: napari-kspace.inspect
      - command: napari-kspace.kspace
      - command: napari-kspace.repair
      - command: napari-kspace.ringing
      - command: napari-kspace.outline
      - command: napari-kspace.ghosts
      - command: napari-kspace.rigid
      - command: napari-kspace.sense
      - command: napari-kspace.partial_fourier
      - command: napari-kspace.off_grid
      - command: napari-kspace.compare
      - command: napari-kspace.simulate
