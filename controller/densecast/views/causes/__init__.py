"""Why a host has, or lacks, a stream: the parts from which `views.explanation` answers."""
