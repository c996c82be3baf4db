# Chapter numbers are written in the titles, so that JupyterLab shows them too.
format: jb-book
root: chapters/01_welcome
parts:
  - caption: The model
    chapters:
      - file: chapters/02_arrays
      - file: chapters/03_communications
      - file: chapters/04_sensing
      - file: chapters/05_joint_problem
      - file: chapters/playground
  - caption: The paper's method
    chapters:
      - file: chapters/06_lemmas
      - file: chapters/07_sgpi
      - file: chapters/08_sdr
      - file: chapters/09_reproduction
  - caption: Beyond the paper
    chapters:
      - file: chapters/10_faster
      - file: chapters/11_many_targets
      - file: chapters/12_estimation
  - caption: Your own problem
    chapters:
      - file: chapters/13_own_model
      - file: chapters/14_specification
      - file: chapters/15_own_limits
      - file: chapters/16_own_channels
      - file: chapters/17_ofdm
  - caption: Rivals and proofs
    chapters:
      - file: chapters/18_other_methods
      - file: chapters/19_certificates
  - caption: Appendices
    chapters:
      - file: chapters/notation
      - file: chapters/differences
      - file: chapters/api
      - file: chapters/instructors
      - file: chapters/bibliography
