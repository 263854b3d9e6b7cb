// AES: encrypts each message of a batch under its own key in counter mode, encodes it, and reads it back.
package main

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"math/rand"

	"workloads/harness"
)

type message struct{ key, nonce, text []byte }

type reply struct {
	sealed string
	opened []byte
}

func newCipher(key []byte) cipher.Block {
	block, err := aes.NewCipher(key)
	harness.Must(err)
	return block
}

func crypt(m message, in []byte) []byte {
	out := make([]byte, len(in))
	cipher.NewCTR(newCipher(m.key), m.nonce).XORKeyStream(out, in)
	return out
}

func handle(batch []message) []reply {
	var replies []reply
	for _, m := range batch {
		sealed := base64.StdEncoding.EncodeToString(crypt(m, m.text))
		raw, err := base64.StdEncoding.DecodeString(sealed)
		harness.Must(err)
		replies = append(replies, reply{sealed, crypt(m, raw)})
	}
	return replies
}

// byBlocks is counter mode from its definition, for nonces that end in eight zeros.
func byBlocks(m message) string {
	block := newCipher(m.key)
	counter, pad := append([]byte(nil), m.nonce...), make([]byte, aes.BlockSize)
	out := make([]byte, len(m.text))
	for i := range out {
		if i%aes.BlockSize == 0 {
			binary.BigEndian.PutUint64(counter[8:], uint64(i/aes.BlockSize))
			block.Encrypt(pad, counter)
		}
		out[i] = m.text[i] ^ pad[i%aes.BlockSize]
	}
	return base64.StdEncoding.EncodeToString(out)
}

// checkCipher tries the example in appendix C.1 of FIPS 197.
func checkCipher() {
	key, text := make([]byte, 16), make([]byte, 16)
	for i := range key {
		key[i], text[i] = byte(i), byte(i*0x11)
	}
	newCipher(key).Encrypt(text, text)
	harness.Check(hex.EncodeToString(text) == "69c4e0d86a7b0430d8cdb78070b4c55a", "the cipher is not AES")
}

func main() {
	random := rand.New(rand.NewSource(1))
	batch := make([]message, harness.Size(20, 500))
	for i := range batch {
		m := message{make([]byte, 16), make([]byte, aes.BlockSize), make([]byte, 64+random.Intn(960))}
		random.Read(m.key)
		random.Read(m.nonce[:8])
		random.Read(m.text)
		batch[i] = m
	}

	var replies []reply
	harness.Measure(func() { replies = handle(batch) })

	checkCipher()
	sum := uint32(0)
	for i, m := range batch {
		harness.Check(replies[i].sealed == byBlocks(m), "a ciphertext is wrong")
		harness.Check(bytes.Equal(replies[i].opened, m.text), "a message did not come back")
		sum = crc32.Update(sum, crc32.IEEETable, []byte(replies[i].sealed))
	}
	fmt.Printf("aes: %d messages, crc %08x\n", len(batch), sum)
}
