"""From a spec to numbers: scaling, response tables, gains and the QP structure."""
