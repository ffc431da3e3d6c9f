"""From a user's scenario, traces and plug-ins to the job that a base station runs."""
