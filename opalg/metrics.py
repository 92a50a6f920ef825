"""Measures of image quality. Each takes the reference first."""

from opalg.imaging.metrics import isnr, mae, psnr, snr

__all__ = ["isnr", "mae", "psnr", "snr"]
