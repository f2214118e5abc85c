"""The test on rasters beyond memory.

The steps run on the means of blocks, which fit in memory. What varies within the blocks is
measured tile by tile; it reaches too short a way for the tiles to depend on each other.
"""
