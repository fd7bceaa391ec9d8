package transcode

import (
	"bytes"
	"context"
	"fmt"
	"image"
	"image/jpeg"

	"cmmail/internal/media/rendition"
)

// maxPoster leaves room in a small mail, after base64.
const maxPoster = 20_000

// poster returns a JPEG of an early frame. The very first is often black.
func (s *stream) poster(ctx context.Context, in *input, t *rendition.Track) ([]byte, error) {
	width, height := s.fit(640, 360)
	at := min(1, t.Start(t.Count())/2)
	graph := fmt.Sprintf("%s,trim=start=%f,%s,scale=in_color_matrix=bt709,format=rgba", s.evenFrames(t, at+1), at, s.standardPicture(width, height))
	frame := image.NewRGBA(image.Rect(0, 0, width, height))
	size := len(frame.Pix)
	err := in.run(ctx, "ffmpeg", nil, output{[]string{"-map", s.name(), "-vf", graph, "-frames:v", "1", "-f", "rawvideo"}, collect(&frame.Pix, int64(size))})
	if err != nil {
		return nil, err
	}
	if len(frame.Pix) < size {
		return nil, &refusal{damaged, "(no frame decodes)"}
	}
	return encodePoster(frame)
}

func encodePoster(frame image.Image) ([]byte, error) {
	var poster bytes.Buffer
	for _, quality := range []int{75, 55, 35, 20, 10, 4} {
		poster.Reset()
		if err := jpeg.Encode(&poster, frame, &jpeg.Options{Quality: quality}); err != nil || poster.Len() <= maxPoster {
			return poster.Bytes(), err
		}
	}
	return poster.Bytes(), nil
}
