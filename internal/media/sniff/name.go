package sniff

import (
	"path"
	"slices"
	"strings"
	"unicode"
)

// maxName is the longest file name that common file systems take, in bytes. A program that had to shorten a name
// might cut off its extension.
const maxName = 255

// These are the extensions of containers that several types share. Players go by the container.
const (
	isoExts = " .mp4 .m4a .m4b .m4p .m4r .m4v .mp4v .mpg4 .mov .qt .qta .f4v .f4a .lrv" +
		" .3gp .3gpp .3ga .3g2 .3gp2 .3gpp2"
	oggExts      = " .ogg .oga .ogv .ogm .ogx .opus .spx"
	matroskaExts = " .mkv .mka .mk3d .webm .weba"
	asfExts      = " .wmv .wma .asf"
)

// extensions lists the file name extensions that fit each type that [Identify] returns. The first is the usual one.
var extensions = map[string]string{
	"audio/3gpp":       ".3gp" + isoExts,
	"audio/aac":        ".aac .adts .adt",
	"audio/aiff":       ".aiff .aif .aifc",
	"audio/amr":        ".amr",
	"audio/amr-wb":     ".awb .amr",
	"audio/flac":       ".flac",
	"audio/mp4":        ".m4a" + isoExts,
	"audio/mpeg":       ".mp3 .mp2 .mpa .m2a .mpga",
	"audio/ogg":        ".ogg" + oggExts,
	"audio/wav":        ".wav .wave .bwf .rf64",
	"audio/webm":       ".webm" + matroskaExts,
	"audio/x-caf":      ".caf",
	"audio/x-matroska": ".mka" + matroskaExts,
	"audio/x-ms-wma":   ".wma" + asfExts,
	"video/3gpp":       ".3gp" + isoExts,
	"video/mp2t":       ".ts .mts .m2ts .m2t .tod .trp .mpg .mpeg",
	"video/mp4":        ".mp4" + isoExts,
	"video/mpeg":       ".mpg .mpeg .mpe .mpv .m1v .m2v .m2p .vob .mod",
	"video/ogg":        ".ogv" + oggExts,
	"video/quicktime":  ".mov" + isoExts,
	"video/webm":       ".webm" + matroskaExts,
	"video/x-matroska": ".mkv" + matroskaExts,
	"video/x-ms-asf":   ".wmv" + asfExts,
	"video/x-msvideo":  ".avi .divx",
}

// FitName returns the name under which a media file of a type may be saved. A computer opens a file by its
// extension, and a WAV file named "Rechnung.hta" can also hold a script. So a name whose extension does not fit the
// type gains one that does. Nothing is taken for it, because what follows a dot may be part of a title.
//
// The name of a file whose type is not one of [Identify]'s, such as [OtherType], is returned as it is.
func FitName(name, mediaType string) string {
	fitting := strings.Fields(extensions[mediaType])
	if len(fitting) == 0 {
		return name
	}

	// Windows drops dots and spaces from the end of a name.
	name = strings.TrimRightFunc(visible(name), isDotOrSpace)
	ext := path.Ext(name)
	stem := strings.TrimSuffix(name, ext)
	if !slices.Contains(fitting, strings.Map(lowerASCII, ext)) {
		stem = name
		ext = fitting[0]
	}

	stem = strings.ToValidUTF8(stem[:min(len(stem), maxName-len(ext))], "")
	if strings.TrimFunc(stem, isDotOrSpace) == "" {
		stem = path.Dir(mediaType) // "audio" or "video"
	}
	return stem + ext
}

// visible removes the characters that could end a name early, or change the order in which it is read.
func visible(name string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp):
			return ' '
		case unicode.Is(unicode.Bidi_Control, r):
			return -1
		}
		return r
	}, name)
}

func isDotOrSpace(r rune) bool {
	return r == '.' || unicode.IsSpace(r)
}

// lowerASCII leaves other letters alone, because Unicode would turn the Kelvin sign into a k.
func lowerASCII(r rune) rune {
	if r > unicode.MaxASCII {
		return r
	}
	return unicode.ToLower(r)
}
