package reply

import (
	"encoding/xml"
	"math"
	"strconv"
)

// A Reference is one piece of a message, as SMIL names it.
type Reference struct {
	Video      bool
	URL        string
	Author     string
	Begin, End float64 // in seconds; an End of 0 is the media's own
}

// SMIL writes a sequence like that of the thesis's figure 3.14. Ranges stand in both
// spellings, as SMIL 2.0 advises for the sake of older players.
func SMIL(title string, pieces []Reference) []byte {
	type piece struct {
		XMLName xml.Name
		Source  string `xml:"src,attr"`
		Author  string `xml:"author,attr,omitempty"`
		Begin   string `xml:"clipBegin,attr,omitempty"`
		End     string `xml:"clipEnd,attr,omitempty"`
		Begin1  string `xml:"clip-begin,attr,omitempty"`
		End1    string `xml:"clip-end,attr,omitempty"`
	}
	var document struct {
		XMLName  xml.Name `xml:"smil"`
		Sequence struct {
			Title  string `xml:"title,attr,omitempty"`
			Pieces []piece
		} `xml:"body>seq"`
	}
	clock := func(seconds float64) string {
		if seconds == 0 {
			return ""
		}
		return strconv.FormatFloat(math.Round(1000*seconds)/1000, 'f', -1, 64) + "s"
	}
	document.Sequence.Title = title
	for _, r := range pieces {
		name := xml.Name{Local: "audio"}
		if r.Video {
			name.Local = "video"
		}
		document.Sequence.Pieces = append(document.Sequence.Pieces, piece{name, r.URL, r.Author, clock(r.Begin), clock(r.End), clock(r.Begin), clock(r.End)})
	}
	text, _ := xml.MarshalIndent(document, "", "  ") // strings always marshal
	return append(append([]byte(xml.Header), text...), '\n')
}
