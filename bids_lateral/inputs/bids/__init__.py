"""Find a study's runs and maps through pybids, by fMRIPrep's and XCP-D's conventions."""
