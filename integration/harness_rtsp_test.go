package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/textproto"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/bluenviron/gortsplib/v5"
	"github.com/bluenviron/gortsplib/v5/pkg/base"
	"github.com/bluenviron/gortsplib/v5/pkg/description"
	"github.com/bluenviron/gortsplib/v5/pkg/format"
	"github.com/bluenviron/mediacommon/v2/pkg/codecs/h264"
	"github.com/pion/rtp"
)

// rtspURL returns the RTSP form of a link or of a token.
func (s *system) rtspURL(link string) string {
	return "rtsp://" + s.rtsp + "/cm/" + path.Base(link)
}

// askRTSP sends a request, given as a method and a URL, with further header lines.
func (c *session) askRTSP(request string, header ...string) (status int, fields textproto.MIMEHeader) {
	c.t.Helper()
	c.conn.SetDeadline(time.Now().Add(patience))
	lines := append([]string{request + " RTSP/1.0", "CSeq: 1"}, header...)
	c.write(strings.Join(lines, "\r\n") + "\r\n\r\n")

	line, err := c.text.ReadLine()
	check(c.t, err)
	fmt.Sscanf(line, "RTSP/1.0 %d", &status)
	fields, err = c.text.ReadMIMEHeader()
	check(c.t, err)
	length, _ := strconv.ParseInt(fields.Get("Content-Length"), 10, 64)
	io.CopyN(io.Discard, c.text.R, length)
	return status, fields
}

// describeRTSP returns the status line of the answer to a DESCRIBE.
func describeRTSP(t testing.TB, url string) string {
	c := dial(t, strings.Split(url, "/")[2])
	defer c.conn.Close()
	c.write("DESCRIBE " + url + " RTSP/1.0\r\nCSeq: 1\r\n\r\n")
	line, _ := c.text.ReadLine()
	return line
}

// An rtspViewer is an RTSP client that records the height of each key frame, and the arrival of each packet.
type rtspViewer struct {
	gortsplib.Client
	mu       sync.Mutex
	heights  []int
	arrivals []arrival
}

// headerBytes is the size of a packet's TCP and IP headers.
const headerBytes = 40

type arrival struct {
	at    time.Time
	bytes int
}

// playRTSP starts playing over TCP. Unless bandwidth is empty, the viewer states it, in bits a second.
func playRTSP(t testing.TB, url, bandwidth string) *rtspViewer {
	w, err := tryPlayRTSP(t, url, bandwidth)
	check(t, err)
	return w
}

// tryPlayRTSP is playRTSP for a PLAY that may be refused.
func tryPlayRTSP(t testing.TB, url, bandwidth string) (*rtspViewer, error) {
	u, err := base.ParseURL(url)
	check(t, err)
	w := &rtspViewer{}
	w.Scheme = u.Scheme
	w.Host = u.Host
	w.Protocol = new(gortsplib.ProtocolTCP)
	w.OnRequest = func(r *base.Request) {
		if bandwidth != "" && r.Method == base.Describe {
			r.Header["Bandwidth"] = base.HeaderValue{bandwidth}
		}
	}
	check(t, w.Start())
	t.Cleanup(w.Close)

	desc, _, err := w.Describe(u)
	check(t, err)
	check(t, w.SetupAll(desc.BaseURL, desc.Medias))
	decoder, err := desc.Medias[0].Formats[0].(*format.H264).CreateDecoder()
	check(t, err)
	w.OnPacketRTPAny(func(media *description.Media, _ format.Format, packet *rtp.Packet) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.arrivals = append(w.arrivals, arrival{at: time.Now(), bytes: packet.MarshalSize() + headerBytes})
		if media != desc.Medias[0] {
			return
		}
		var sps h264.SPS
		units, _ := decoder.Decode(packet)
		if h264.IsRandomAccess(units) && sps.Unmarshal(bytes.Clone(units[0])) == nil {
			w.heights = append(w.heights, sps.Height())
		}
	})
	_, err = w.Play(nil)
	return w, err
}

// seen returns the heights of the key frames so far.
func (w *rtspViewer) seen() []int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.heights)
}
