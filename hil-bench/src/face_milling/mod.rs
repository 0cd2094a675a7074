//! Inputs and reports of the face-milling studies.
