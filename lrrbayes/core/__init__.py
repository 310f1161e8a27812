"""What every layer uses: compilation, threads, files, progress, warnings and symbols."""
