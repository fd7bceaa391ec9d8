package transcode

import (
	"bufio"
	"encoding/binary"
	"io"
	"math"
	"slices"

	"cmmail/internal/media/rendition"
)

// levelSampleRate is the sample rate of the audio from which levels are taken, in Hz. At a much lower rate, the
// sound of an "s" would be lost, and pass for silence.
const levelSampleRate = 24000

// readLevels turns 16-bit stereo PCM into the peaks that [rendition.Levels] describes. The PCM starts delay seconds
// into a recording of the given duration. Whatever it does not cover is silent.
func readLevels(pcm io.Reader, delay, duration float64) []byte {
	const bytesPerSecond = 2 * 2 * levelSampleRate
	levels := make([]byte, int(math.Ceil(duration*rendition.LevelRate)))
	window := make([]byte, bytesPerSecond/rendition.LevelRate)

	r := bufio.NewReader(pcm)
	first := int(math.Round(delay * rendition.LevelRate))
	for i := first; i < len(levels); i++ {
		n, _ := io.ReadFull(r, window)
		levels[i] = peakLevel(window[:n&^1])
	}
	return levels
}

// peakLevel returns the greatest amplitude of some 16-bit samples, on a scale from 0 to 255.
func peakLevel(samples []byte) byte {
	peak := 0
	for sample := range slices.Chunk(samples, 2) {
		value := int(int16(binary.LittleEndian.Uint16(sample)))
		peak = max(peak, value, -value)
	}
	return byte(min(255, peak>>7))
}
