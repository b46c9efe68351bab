// Turns the mouse, the wheel and fingers into taps, drags and zooms, in the element's pixels.

import { distance } from "./layout.js";

const SLOP = 4; // a press that moves less is still a tap

// `tap` and `drag` get the `data-` attributes of what was pressed.
export function onGestures(element, { tap, drag, zoom }) {
  const pointers = new Map();
  let pressed, moved;
  const place = ({ clientX, clientY }) => {
    const { left, top } = element.getBoundingClientRect();
    return { x: clientX - left, y: clientY - top };
  };

  element.onpointerdown = (event) => {
    if (event.button) return;
    moved = pointers.size > 0;
    pressed = moved ? {} : { ...event.target.closest("[data-node], [data-link]")?.dataset };
    pointers.set(event.pointerId, place(event));
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => {
    const [from, to] = [pointers.get(event.pointerId), place(event)];
    if (!from || (!moved && distance(from, to) < SLOP)) return;
    moved = true;
    pointers.set(event.pointerId, to);
    const other = [...pointers.values()].find((point) => point !== to);
    if (other) zoom(other, distance(other, to) / (distance(other, from) || 1));
    else drag(pressed, { x: to.x - from.x, y: to.y - from.y });
  };
  element.onpointerup = (event) => {
    if (pointers.delete(event.pointerId) && !moved) tap(pressed);
  };
  element.onpointercancel = (event) => pointers.delete(event.pointerId);
  element.onwheel = (event) => {
    event.preventDefault();
    zoom(place(event), 1.002 ** -(event.deltaY * (event.deltaMode ? 30 : 1)));
  };
}
