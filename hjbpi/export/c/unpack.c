/* An entry of a packed table. The floats, with so many `bits` of mantissa, are numbered in their order. Each
 * run of 32 has a word with the place of its record and a width. The record holds the two ends of a line, and
 * then what each number exceeds that line by, in so many bits as the width says. */
static double unpack(const uint32_t *words, int bits, size_t entry)
{
    const uint32_t width = words[entry / 32] % 32, *record = words + words[entry / 32] / 32;
    const uint32_t place = (uint32_t)(entry % 32), *at = record + 2 + place * width / 32;
    const uint64_t excess = (((uint64_t)at[1] << 32 | at[0]) >> (place * width % 32)) & (((uint64_t)1 << width) - 1);
    const int64_t number = (int64_t)(((uint64_t)record[0] * (32 - place) + (uint64_t)record[1] * place) / 32 + excess) - 0x80000000;
    const uint32_t pattern = (uint32_t)(number < 0 ? -number : number) << (23 - bits);
    float size;
    memcpy(&size, &pattern, sizeof size);
    return number < 0 ? -size : size;
}
