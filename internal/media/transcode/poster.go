package transcode

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/jpeg"

	"cmmail/internal/media/rendition"
)

// maxPosterSize is in bytes. It keeps a mail small even after the poster has been encoded in base64.
const maxPosterSize = 20_000

var posterBox = box{long: 640, short: 360}

// videoPoster returns a JPEG of an early frame of a video. It avoids the very first frame, which is often black.
func videoPoster(ctx context.Context, in *input, video *stream, track *rendition.Track) ([]byte, error) {
	width, height := video.fit(posterBox)
	at := min(1, trackDuration(track)/2)
	graph := fmt.Sprintf("%s,trim=start=%f,%s,scale=in_color_matrix=bt709,format=rgba",
		constantRateFilters(video, track, at+1), at, normalizeFilters(video, width, height))

	frame := image.NewRGBA(image.Rect(0, 0, width, height))
	size := len(frame.Pix)
	err := in.run(ctx, "ffmpeg", nil, output{
		args: []string{"-map", video.specifier(), "-vf", graph, "-frames:v", "1", "-f", "rawvideo"},
		read: readInto(&frame.Pix, int64(size)),
	})
	if err != nil {
		return nil, err
	}
	if len(frame.Pix) < size {
		return nil, &refusal{reason: reasonDamaged, detail: "(no frame decodes)"}
	}
	return encodePoster(frame)
}

// encodePoster returns a JPEG in the best quality that fits maxPosterSize, or in the lowest if none does.
func encodePoster(frame image.Image) ([]byte, error) {
	var poster bytes.Buffer
	for _, quality := range []int{75, 55, 35, 20, 10, 4} {
		poster.Reset()
		if err := jpeg.Encode(&poster, frame, &jpeg.Options{Quality: quality}); err != nil {
			return nil, fmt.Errorf("encoding the poster: %w", err)
		}
		if poster.Len() <= maxPosterSize {
			break
		}
	}
	return poster.Bytes(), nil
}
