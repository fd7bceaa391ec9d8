package reply

import (
	"encoding/xml"
	"math"
	"strconv"
)

// A Reference is one clip of a reply, as a SMIL document names it.
type Reference struct {
	Video  bool
	URL    string
	Author string
	// Begin and End are in seconds. An End of 0 means the end of the media.
	Begin, End float64
}

type smilDocument struct {
	XMLName  xml.Name     `xml:"smil"`
	Sequence smilSequence `xml:"body>seq"`
}

type smilSequence struct {
	Title string `xml:"title,attr,omitempty"`
	Media []smilMedia
}

// A smilMedia is an audio or a video element. It has its range in the spellings of both SMIL 2.0 and SMIL 1.0, as
// SMIL 2.0 advises for the sake of older players.
type smilMedia struct {
	XMLName      xml.Name
	Source       string `xml:"src,attr"`
	Author       string `xml:"author,attr,omitempty"`
	ClipBegin    string `xml:"clipBegin,attr,omitempty"`
	ClipEnd      string `xml:"clipEnd,attr,omitempty"`
	OldClipBegin string `xml:"clip-begin,attr,omitempty"`
	OldClipEnd   string `xml:"clip-end,attr,omitempty"`
}

// SMIL returns a document that plays the pieces one after another, like that in figure 3.14 of the thesis.
func SMIL(title string, pieces []Reference) []byte {
	sequence := smilSequence{Title: title}
	for _, r := range pieces {
		element := "audio"
		if r.Video {
			element = "video"
		}
		sequence.Media = append(sequence.Media, smilMedia{
			XMLName:      xml.Name{Local: element},
			Source:       r.URL,
			Author:       r.Author,
			ClipBegin:    clockValue(r.Begin),
			ClipEnd:      clockValue(r.End),
			OldClipBegin: clockValue(r.Begin),
			OldClipEnd:   clockValue(r.End),
		})
	}
	text, _ := xml.MarshalIndent(smilDocument{Sequence: sequence}, "", "  ") // It cannot fail on strings.
	return []byte(xml.Header + string(text) + "\n")
}

// clockValue formats a time to the millisecond. It returns "" for 0, which leaves the attribute out.
func clockValue(seconds float64) string {
	if seconds == 0 {
		return ""
	}
	return strconv.FormatFloat(math.Round(1000*seconds)/1000, 'f', -1, 64) + "s"
}
