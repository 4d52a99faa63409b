"""Cases, evidence bundles, reports and back-tests. Nothing here serves HTTP."""
