package transcode

// A refusal is an error that says why a file can never be converted. Any other error may be temporary, and the job
// is tried again.
type refusal struct {
	reason string // for the viewer
	detail string // for the log
}

func (r *refusal) Error() string {
	return r.reason + " " + r.detail
}

// The reasons that a viewer is given when a file has no renditions.
const (
	reasonDamaged       = "It is damaged, or in a format that the server cannot read."
	reasonTooCostly     = "It takes too much work to convert, for a file of its size."
	reasonKeptFailing   = "The server failed at it, several times."
	reasonNoStreams     = "It holds neither sound nor picture."
	reasonTooLong       = "It is longer than 12 hours."                // see maxDuration
	reasonVideoTooLarge = "Its picture is too large: the limit is 8K." // see maxPixels
	reasonVideoFormat   = "Its picture is too large, or in a format that the server cannot read."
	reasonAudioFormat   = "Its sound is in a format that the server cannot read."
)
