"""Which filters a pipeline may use. A pipeline is data, so they must touch nothing but frames.

The list names what is safe, and not what is dangerous, because each FFmpeg build has other filters.
Some of these are only in a PyAV that is built against a GPL FFmpeg.
"""

import re
from difflib import get_close_matches

from vidfilt_ffmpeg.syntax import Filter

_PURE = """
    addroi allrgb allyuv alphaextract alphamerge amplify atadenoise avgblur backgroundkey bbox bench bilateral
    bitplanenoise blackdetect blend blockdetect blurdetect bm3d boxblur bwdif cas ccrepack chromahold chromakey
    chromanr chromashift ciescope codecview color colorbalance colorchannelmixer colorchart colorcontrast
    colorcorrect colordetect colorhold colorize colorkey colorlevels colormap colormatrix colorspace colorspectrum
    colortemperature concat convolution convolve copy corr crop cropdetect datascope dblur dctdnoiz deband deblock
    decimate deconvolve dedot deflate deflicker dejudder delogo despill detelecine dilation displace doubleweave
    drawbox drawgraph drawgrid edgedetect elbg entropy epx eq erosion estdif exposure extractplanes fade feedback
    fftdnoiz fftfilt field fieldmatch fieldorder fillborders floodfill format fps framepack framerate framestep
    freezedetect freezeframes fspp gblur geq gradfun gradients graphmonitor grayworld greyedge guided haldclut
    haldclutsrc hflip histeq histogram hqdn3d hqx hstack hsvhold hsvkey hue huesaturation hysteresis identity idet
    il inflate interlace interleave kerndeint kirsch lagfun latency lenscorrection limitdiff limiter loop lumakey
    lut lut2 lutrgb lutyuv mandelbrot maskedclamp maskedmax maskedmerge maskedmin maskedthreshold maskfun mcdeint
    median mergeplanes mestimate midequalizer minterpolate mix monochrome morpho mpdecimate msad multiply negate
    nlmeans noformat noise normalize null nullsink nullsrc oscilloscope overlay owdenoise pad pal100bars pal75bars
    palettegen perlin perms perspective phase photosensitivity pixdesctest pixelize pixscope pp7 premultiply
    premultiply_dynamic prewitt pseudocolor pullup qp random readeia608 readvitc remap removegrain reverse rgbashift
    rgbtestsrc roberts rotate sab scale scale2ref scdet scharr scroll segment select separatefields setdar setfield
    setparams setpts setrange setsar settb shear showinfo showpalette shuffleframes shufflepixels shuffleplanes
    sidedata sierpinski signalstats siti smartblur smptebars smptehdbars sobel split spp stereo3d streamselect
    super2xsai swaprect swapuv tblend telecine testsrc testsrc2 thistogram threshold thumbnail tile tiltandshift
    tinterlace tlut2 tmedian tmidequalizer tmix tonemap tpad transpose trim unpremultiply unsharp untile uspp v360
    vaguedenoiser varblur vectorscope vflip vfrdet vibrance vif vignette vstack w3fdif waveform weave xbr xcorrelate
    xfade xmedian xstack yadif yaepblur yuvtestsrc zoneplate zoompan zscale
"""
# Safe but for these options, which name files.
_FILE_OPTIONS = {
    "cellauto": ("filename", "f"),
    "curves": ("psfile", "plot"),
    "deshake": ("filename",),
    "life": ("filename", "f"),
    "metadata": ("file",),
    "paletteuse": ("debug_kdtree",),
    "psnr": ("stats_file", "f"),
    "selectivecolor": ("psfile",),
    "ssim": ("stats_file", "f"),
    "vmafmotion": ("stats_file",),
    "xpsnr": ("stats_file", "f"),
}
ALLOWED = frozenset([*_PURE.split(), *_FILE_OPTIONS])


def check(filter: Filter) -> None:
    """Raise ValueError for a filter that this build lacks, or that could reach outside the graph."""
    from av.filter import filters_available

    if filter.name not in filters_available:
        near = [] if filter.name in ALLOWED else get_close_matches(filter.name, ALLOWED & filters_available, n=1)
        hint = f"Did you mean '{near[0]}'?" if near else "Its denoisers include nlmeans, fftdnoiz, bm3d and atadenoise"
        raise ValueError(f"the FFmpeg inside PyAV has no filter '{filter.name}'. {hint}")
    if filter.name not in ALLOWED:
        raise ValueError(
            f"'{filter.name}' is not allowed. A pipeline may use only video filters that are known "
            "not to open files, load code or use the network"
        )
    if (forbidden := _FILE_OPTIONS.get(filter.name)) and filter.options:
        # Splitting at quoted colons too can only refuse more than FFmpeg's own reading would need.
        for option in filter.options.split(":"):
            if not (key := re.match(r"\s*(\w+)=", option)):
                raise ValueError(f"write each option of {filter.name} as name=value, since some of them open files")
            if key[1] in forbidden:
                raise ValueError(f"the option '{key[1]}' of {filter.name} is not allowed, since it opens a file")
