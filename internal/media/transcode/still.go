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
	"time"

	"cmmail/internal/media/sandbox"
)

// stillDemuxers read one picture each, and name no other files.
const stillDemuxers = "jpeg_pipe,png_pipe,gif,webp_pipe,bmp_pipe,tiff_pipe"

// A Slide is a picture as a presentation stores it: encoded anew, without its tags.
type Slide struct {
	JPEG []byte
	// Scans has the offset at which each layer ends. Any such start of the file is a picture.
	Scans []int64
	Shape float64 // width over height
}

// MakeSlide makes a progressive JPEG of a picture. Without jpegtran it has one layer.
func MakeSlide(ctx context.Context, file *io.SectionReader) (Slide, error) {
	picture, err := decodeStill(ctx, file, 1280, 960)
	if err != nil {
		return Slide{}, err
	}
	var plain bytes.Buffer
	if err := jpeg.Encode(&plain, picture, &jpeg.Options{Quality: 80}); err != nil {
		return Slide{}, err
	}
	slide := Slide{plain.Bytes(), []int64{int64(plain.Len())}, float64(picture.Rect.Dx()) / float64(picture.Rect.Dy())}
	if layered, err := makeProgressive(ctx, slide.JPEG); err == nil && scanEnds(layered) != nil {
		slide.JPEG, slide.Scans = layered, scanEnds(layered)
	}
	return slide, ctx.Err()
}

// scanScript has, for each scan, its components, its coefficients, and the bit at which the
// one before and this one stop. The second scan of libjpeg's own script, which the thesis uses,
// is too large for a slow link. This one starts with the strong edges, so text is legible early.
const scanScript = `0 1 2: 0 0 0 2; 0: 1 2 0 3; 0: 3 9 0 3; 0: 10 63 0 3; 1: 1 63 0 2; 2: 1 63 0 2; 0 1 2: 0 0 2 1; 0: 1 63 3 2;
1: 1 63 2 1; 2: 1 63 2 1; 0: 1 63 2 1; 0 1 2: 0 0 1 0; 1: 1 63 1 0; 2: 1 63 1 0; 0: 1 63 1 0;`

func makeProgressive(ctx context.Context, plain []byte) ([]byte, error) {
	script, w, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer script.Close()
	_, err = io.WriteString(w, scanScript) // it fits the pipe's buffer
	if err = errors.Join(err, w.Close()); err != nil {
		return nil, err
	}
	var layered bytes.Buffer
	cmd := exec.CommandContext(ctx, "jpegtran", "-copy", "none", "-scans", "/proc/self/fd/3")
	cmd.Stdin, cmd.Stdout, cmd.ExtraFiles = bytes.NewReader(plain), &layered, []*os.File{script}
	err = sandbox.Run(cmd, sandbox.Limits{CPU: time.Minute, Memory: maxMemory}, func() {})
	return layered.Bytes(), err
}

// decodeStill returns a picture upright, on white, and within a box that lies or stands as it does.
func decodeStill(ctx context.Context, file *io.SectionReader, long, short int) (*image.RGBA, error) {
	in, err := serveInput(file, stillDemuxers)
	if err != nil {
		return nil, err
	}
	defer in.close()
	factor := fmt.Sprintf("min(1,min(%d/max(iw,ih),%d/min(iw,ih)))", long, short)
	graph := fmt.Sprintf("scale=w='max(1,iw*%[1]s)':h='max(1,ih*%[1]s)':flags=lanczos+accurate_rnd+full_chroma_int,format=rgba", factor)
	var data []byte
	args := []string{"-map", "0:v:0", "-vf", graph, "-frames:v", "1", "-c:v", "png", "-compression_level", "0", "-f", "image2pipe"}
	if err := in.run(ctx, "ffmpeg", nil, output{args, collect(&data, int64(5*long*short))}); err != nil {
		return nil, err
	}
	if size, err := png.DecodeConfig(bytes.NewReader(data)); err != nil || size.Width*size.Height > long*short {
		return nil, &refusal{damaged, "(no picture decodes)"}
	}
	decoded, err := png.Decode(bytes.NewReader(data))
	if err != nil {
		return nil, errors.Join(&refusal{reason: damaged}, err)
	}
	picture := image.NewRGBA(decoded.Bounds())
	draw.Draw(picture, picture.Rect, image.White, image.Point{}, draw.Src)
	draw.Draw(picture, picture.Rect, decoded, image.Point{}, draw.Over)
	return picture, nil
}

// scanEnds returns where each scan of a JPEG ends, the last with the file (ITU T.81, B.1.1).
// It is nil if the file does not end properly.
func scanEnds(file []byte) (ends []int64) {
	const startOfScan, endOfImage = 0xda, 0xd9
	for at := 2; at+1 < len(file); {
		marker := file[at+1]
		if marker == endOfImage && ends != nil {
			ends[len(ends)-1] = int64(len(file))
			return ends
		} else if at+3 >= len(file) {
			break
		}
		if at += 2 + int(file[at+2])<<8 + int(file[at+3]); marker == startOfScan {
			// Within a scan, 0xff is followed by a stuffed zero or by a restart marker.
			for at+1 < len(file) && (file[at] != 0xff || file[at+1] == 0 || file[at+1]&0xf8 == 0xd0) {
				at++
			}
			ends = append(ends, int64(at))
		}
	}
	return nil
}

// A Recording is what a file of audio or video turns out to be.
type Recording struct {
	Duration float64 // seconds
	Shape    float64 // of its picture, width over height; 0 if it has none
}

// Examine finds what a file would be converted to.
func Examine(ctx context.Context, file *io.SectionReader) (Recording, error) {
	in, err := serveInput(file, demuxers)
	if err != nil {
		return Recording{}, err
	}
	defer in.close()
	src, err := examine(ctx, in)
	if err != nil {
		return Recording{}, err
	}
	r := Recording{Duration: src.Duration}
	if src.Video != nil {
		width, height := src.Video.shape()
		r.Shape = width / height
	}
	return r, nil
}
