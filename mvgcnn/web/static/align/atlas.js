// The atlas, as two landmarks lay it on the frame. It mirrors imaging/raw/registration.py.

export const SIZE = 128;

/** The borders between the regions, in the atlas's pixels from 1. Without labels, its frame. */
export function atlasBorders(labels) {
  const path = new Path2D();
  if (!labels) {
    path.rect(0.5, 0.5, SIZE, SIZE);
    path.rect(SIZE / 2, 0.5, 0, SIZE);
    return path;
  }
  const labelAt = (
    x,
    y,
  ) => (Math.min(x, y) < 1 || Math.max(x, y) > SIZE ? 0 : labels[(y - 1) * SIZE + x - 1]);
  for (let y = 0; y <= SIZE; y++) {
    for (let x = 0; x <= SIZE; x++) {
      for (const [right, down] of [[1, 0], [0, 1]]) {
        if (labelAt(x, y) === labelAt(x + right, y + down)) continue;
        path.moveTo(x + 0.5 - down, y + 0.5 - right);
        path.lineTo(x + 0.5, y + 0.5);
      }
    }
  }
  return path;
}

/** From the atlas's pixels to the raw frame's. */
export function atlasToFrame({ suture, lambda, flip }, inAtlas) {
  const length = inAtlas.lambda[1] - inAtlas.suture[1];
  const [dx, dy] = [(lambda[0] - suture[0]) / length, (lambda[1] - suture[1]) / length];
  return new DOMMatrix([dy, -dx, dx, dy, ...suture])
    .scale(flip ? -1 : 1, 1)
    .translate(-inAtlas.suture[0], -inAtlas.suture[1]);
}
