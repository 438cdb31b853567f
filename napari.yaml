name: napari-kspace
display_name: k-space
categories: ["Image Processing", "IO", "Dataset"]
contributions:
  commands:
    - id: napari-kspace.read
      title: Open an MRI scan
      python_name: napari_kspace.plugin.reader:get_reader
    - id: napari-kspace.inspect
      title: Inspect
      python_name: napari_kspace.plugin.widgets.inspection:InspectWidget
    - id: napari-kspace.ringing
      title: Ringing
      python_name: napari_kspace.plugin.widgets.ringing:RingingWidget
    - id: napari-kspace.sample_shepp_logan
      title: Load the Shepp-Logan phantom
      python_name: napari_kspace.plugin.samples.ringing:shepp_logan
    - id: napari-kspace.sample_simple
      title: Load the simple phantom
      python_name: napari_kspace.plugin.samples.ringing:simple
    - id: napari-kspace.sample_abdomen
      title: Load the abdomen phantom
      python_name: napari_kspace.plugin.samples.ringing:abdomen
  readers:
    - command: napari-kspace.read
      filename_patterns: ["*.npy", "*.npz", "*.mat", "*.cfl", "*.hdr", "*.h5", "*.hdf5"]
      accepts_directories: false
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
  widgets:
    - command: napari-kspace.inspect
      display_name: Inspect
    - command: napari-kspace.ringing
      display_name: Ringing
  submenus:
    - id: kspace_menu
      label: MRI k-space
  menus:
    napari/layers/filter:
      - submenu: kspace_menu
    kspace_menu:
      - command: napari-kspace.inspect
      - command: napari-kspace.ringing
