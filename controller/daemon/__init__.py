"""The running controller: aggregators, a control loop, solver processes and the adapters."""
