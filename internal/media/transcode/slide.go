package transcode

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"os"
	"os/exec"
)

const slideQuality = 80

var slideBox = box{long: 1280, short: 960}

// A Slide is a picture as a presentation stores it. It has been encoded anew, and so has none of its metadata.
type Slide struct {
	JPEG []byte
	// Scans has the offset at which each scan of the JPEG ends. The file up to any of them is a whole picture.
	Scans []int64
	Shape float64 // width over height
}

// MakeSlide turns a picture into a progressive JPEG. If jpegtran is missing or fails, the JPEG has a single scan.
func MakeSlide(ctx context.Context, file *io.SectionReader) (Slide, error) {
	picture, err := decodePicture(ctx, file, slideBox)
	if err != nil {
		return Slide{}, err
	}
	var baseline bytes.Buffer
	if err := jpeg.Encode(&baseline, picture, &jpeg.Options{Quality: slideQuality}); err != nil {
		return Slide{}, fmt.Errorf("encoding a slide: %w", err)
	}
	slide := Slide{
		JPEG:  baseline.Bytes(),
		Scans: []int64{int64(baseline.Len())},
		Shape: float64(picture.Rect.Dx()) / float64(picture.Rect.Dy()),
	}

	progressive, err := makeProgressive(ctx, slide.JPEG)
	if err != nil {
		return slide, ctx.Err()
	}
	if scans := scanEnds(progressive); scans != nil {
		slide.JPEG = progressive
		slide.Scans = scans
	}
	return slide, ctx.Err()
}

// decodePicture returns a picture upright, on a white background, and scaled down to fit a box.
func decodePicture(ctx context.Context, file *io.SectionReader, b box) (*image.RGBA, error) {
	in, err := serveInput(file, pictureDemuxers)
	if err != nil {
		return nil, err
	}
	defer in.close()

	factor := fmt.Sprintf("min(1,min(%d/max(iw,ih),%d/min(iw,ih)))", b.long, b.short)
	graph := fmt.Sprintf("scale=w='max(1,iw*%s)':h='max(1,ih*%s)'", factor, factor) +
		":flags=lanczos+accurate_rnd+full_chroma_int,format=rgba"
	pixels := b.long * b.short
	var data []byte
	err = in.run(ctx, "ffmpeg", nil, output{
		args: []string{
			"-map", "0:v:0", "-vf", graph, "-frames:v", "1",
			"-c:v", "png", "-compression_level", "0", "-f", "image2pipe",
		},
		read: readInto(&data, int64(5*pixels)), // A pixel takes four bytes, and the fifth leaves room for framing.
	})
	if err != nil {
		return nil, err
	}

	size, err := png.DecodeConfig(bytes.NewReader(data))
	if err != nil || size.Width*size.Height > pixels {
		return nil, &refusal{reason: reasonDamaged, detail: "(no picture decodes)"}
	}
	decoded, err := png.Decode(bytes.NewReader(data))
	if err != nil {
		return nil, errors.Join(&refusal{reason: reasonDamaged}, err)
	}
	picture := image.NewRGBA(decoded.Bounds())
	draw.Draw(picture, picture.Rect, image.White, image.Point{}, draw.Src)
	draw.Draw(picture, picture.Rect, decoded, image.Point{}, draw.Over)
	return picture, nil
}

// scanScript tells jpegtran how to split a picture into scans. Each line has the color components, the first and the
// last coefficient, the bit at which the previous scan of these stopped, and the bit at which this one stops.
//
// The thesis uses libjpeg's own script, whose second scan is too large for a slow connection. This script sends the
// strong edges first, so that text is legible early.
const scanScript = `
0 1 2: 0 0 0 2;
0: 1 2 0 3;
0: 3 9 0 3;
0: 10 63 0 3;
1: 1 63 0 2;
2: 1 63 0 2;
0 1 2: 0 0 2 1;
0: 1 63 3 2;
1: 1 63 2 1;
2: 1 63 2 1;
0: 1 63 2 1;
0 1 2: 0 0 1 0;
1: 1 63 1 0;
2: 1 63 1 0;
0: 1 63 1 0;
`

// makeProgressive has jpegtran reorder a baseline JPEG into the scans of scanScript.
func makeProgressive(ctx context.Context, baseline []byte) ([]byte, error) {
	// The sandbox hides all files, so the script goes through a pipe. It fits the pipe's buffer.
	script, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer script.Close()
	_, writeErr := io.WriteString(w, scanScript)
	if err := errors.Join(writeErr, w.Close()); err != nil {
		return nil, err
	}

	var progressive bytes.Buffer
	cmd := exec.CommandContext(ctx, "jpegtran", "-copy", "none", "-scans", "/proc/self/fd/3")
	cmd.Stdin = bytes.NewReader(baseline)
	cmd.Stdout = &progressive
	cmd.ExtraFiles = []*os.File{script}
	if err := runOffline(cmd); err != nil {
		return nil, err
	}
	return progressive.Bytes(), nil
}

// scanEnds returns the offset at which each scan of a JPEG ends (ITU-T T.81, B.1.1). The last is the size of the file.
// It returns nil if the file does not end properly.
func scanEnds(file []byte) []int64 {
	const (
		markerSize  = 2 // 0xff and a code
		startOfScan = 0xda
		endOfImage  = 0xd9
	)
	var ends []int64
	at := markerSize // The file starts with a marker that has no segment.
	for at+1 < len(file) {
		code := file[at+1]
		if code == endOfImage && ends != nil {
			ends[len(ends)-1] = int64(len(file))
			return ends
		}
		if at+3 >= len(file) {
			return nil
		}
		segmentSize := int(file[at+2])<<8 + int(file[at+3])
		at += markerSize + segmentSize
		if code == startOfScan {
			at = skipScanData(file, at)
			ends = append(ends, int64(at))
		}
	}
	return nil
}

// skipScanData returns the offset of the marker that follows the coded data at the given offset. Within that data,
// 0xff is followed only by a stuffed zero or by the code of a restart marker.
func skipScanData(file []byte, at int) int {
	for ; at+1 < len(file); at++ {
		next := file[at+1]
		isRestart := next&0xf8 == 0xd0
		if file[at] == 0xff && next != 0 && !isRestart {
			break
		}
	}
	return at
}
